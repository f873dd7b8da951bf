file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_library(gateway STATIC ${sources})
target_include_directories(gateway PUBLIC ${PROJECT_SOURCE_DIR})
