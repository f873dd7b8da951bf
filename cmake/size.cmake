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

# The tables of pointers would otherwise cost 80 kB of relocations, all of which are read at the
# start. Older linkers lack the option, and older loaders pass over its table, so this is tried out.
if(NOT CMAKE_CROSSCOMPILING)
  include(CheckCSourceRuns)
  set(CMAKE_REQUIRED_FLAGS -fPIE)
  set(CMAKE_REQUIRED_LINK_OPTIONS -pie LINKER:--fatal-warnings LINKER:-z,pack-relative-relocs)
  check_c_source_runs("int n, *volatile p = &n; int main(void) { return p != &n; }" HAS_PACKED_RELOCATIONS)
  unset(CMAKE_REQUIRED_FLAGS)
  unset(CMAKE_REQUIRED_LINK_OPTIONS)
  if(HAS_PACKED_RELOCATIONS)
    add_link_options(LINKER:-z,pack-relative-relocs)
  endif()
endif()
