pkg_check_modules(INIH REQUIRED IMPORTED_TARGET inih)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_library(config STATIC ${sources})
target_link_libraries(config PUBLIC gateway PRIVATE PkgConfig::INIH)
