pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)

foreach(name ini edit settings errors value profile mbusd)
  add_executable(test_config_${name} ${name}.c support.c)
  target_link_libraries(test_config_${name} PRIVATE config PkgConfig::CMOCKA)
  target_compile_definitions(test_config_${name} PRIVATE CONF="${PROJECT_SOURCE_DIR}/conf")
  add_test(NAME config_${name} COMMAND test_config_${name})
endforeach()
