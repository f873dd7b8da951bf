add_executable(simulation_stops clients.c drives.c judge.c main.c reloads.c scan.c)
target_link_libraries(simulation_stops PRIVATE simulation_site)
target_compile_definitions(simulation_stops PRIVATE FOLDER="${CMAKE_CURRENT_SOURCE_DIR}")
add_test(NAME simulation_stops COMMAND simulation_stops)
