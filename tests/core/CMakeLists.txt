pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

file(GLOB rig_sources CONFIGURE_DEPENDS rig/*.c)
add_library(core_rig STATIC ${rig_sources})
target_link_libraries(core_rig PUBLIC gateway PkgConfig::CMOCKA)

add_custom_target(core_tests)
file(GLOB test_sources CONFIGURE_DEPENDS test_*.c)
foreach(source ${test_sources})
  get_filename_component(name ${source} NAME_WE)
  string(REPLACE test_ core_ name ${name})
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE core_rig)
  add_dependencies(core_tests ${name})
  add_test(NAME ${name} COMMAND ${name})
endforeach()
target_link_options(core_memory PRIVATE LINKER:--wrap=calloc)

add_test(NAME core_symbols
         COMMAND ${CMAKE_COMMAND} -DNM=${CMAKE_NM} -DLIBRARY=$<TARGET_FILE:gateway>
                 -P ${CMAKE_CURRENT_SOURCE_DIR}/symbols.cmake)
