find_library(CSV_LIBRARY csv REQUIRED) # It has no pkg-config file. Only table/sheet.c uses it.

# A library, so that a fuzzer can import without the rest of the program.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_library(import STATIC ${sources})
target_link_libraries(import PUBLIC config PRIVATE ${CSV_LIBRARY})
target_compile_options(import PRIVATE ${OPTIMISE_FOR_SIZE})
