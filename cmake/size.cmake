# The program's own file is a fifth of a small build's resident memory, so it is kept short.
if(CMAKE_BUILD_TYPE STREQUAL "Debug" OR MBGATE_SANITIZE OR MBGATE_FUZZ)
  return()
endif()

string(REPLACE -O3 -O2 CMAKE_C_FLAGS_RELEASE "${CMAKE_C_FLAGS_RELEASE}")
set(OPTIMISE_FOR_SIZE -Os) # for code that no request passes through

# Nothing unwinds the stack at run time, and -g gives a debugger its own tables.
add_compile_options(-ffunction-sections -fno-asynchronous-unwind-tables)
add_link_options(LINKER:--gc-sections)

# Linux maps up to 64 kB around each constant that a program reads. The embedded files get a segment
# of their own, far from the other constants, so that they stay on disk until one is used.
add_link_options(LINKER:--section-start=.embedded=0x1000000)
