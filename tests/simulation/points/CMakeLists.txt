pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)

foreach(name blocks cases random values)
  add_executable(points_${name} ${name}.c plant.c)
  target_link_libraries(points_${name} PRIVATE config PkgConfig::CMOCKA)
  target_compile_definitions(points_${name} PRIVATE FOLDER="${CMAKE_CURRENT_SOURCE_DIR}")
  add_test(NAME points_${name} COMMAND points_${name})
endforeach()
target_sources(points_values PRIVATE ${PROJECT_SOURCE_DIR}/src/services/mqtt/outbox.c)
