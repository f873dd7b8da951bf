include(${PROJECT_SOURCE_DIR}/cmake/embed.cmake)
pkg_check_modules(INIH REQUIRED IMPORTED_TARGET inih)

# A library, so that tests and fuzzers can read files without the rest of the program.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c ${PROJECT_SOURCE_DIR}/src/ini/*.c)
add_library(config STATIC ${sources})
target_link_libraries(config PUBLIC gateway m PRIVATE PkgConfig::INIH)

file(GLOB profiles CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/conf/profiles/*.ini)
embed_files(config builtin_profiles ${profiles})

if(MBGATE_TESTS)
  add_subdirectory(${PROJECT_SOURCE_DIR}/tests/config ${PROJECT_BINARY_DIR}/tests/config)
endif()
target_compile_options(config PRIVATE ${OPTIMISE_FOR_SIZE})
