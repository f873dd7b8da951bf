file(GLOB sources CONFIGURE_DEPENDS *.c)
add_executable(simulation_sites ${sources} ../model/codec.c)
target_link_libraries(simulation_sites PRIVATE config)

add_test(NAME simulation_sites COMMAND simulation_sites --sites 420)
foreach(timeout 500ms 200ms)
  add_test(NAME simulation_sites_${timeout}
           COMMAND simulation_sites --sites 180 --set "timeout = ${timeout}")
endforeach()
