file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
list(FILTER sources EXCLUDE REGEX "/simulation/(points|sharing|sites|stops)/")
add_executable(simulation ${sources})
target_link_libraries(simulation PRIVATE gateway)
# check/memory.c counts what the core allocates.
target_link_options(simulation PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=free)
add_test(NAME simulation COMMAND simulation --transactions 1000000)

add_subdirectory(points)
add_subdirectory(sharing)
add_subdirectory(sites)
add_subdirectory(stops)
