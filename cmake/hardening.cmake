# The protections that Debian builds with, for every build type but Debug. The sanitizers have
# checks of their own, which _FORTIFY_SOURCE would hide from them.
if(CMAKE_BUILD_TYPE STREQUAL "Debug" OR MBGATE_SANITIZE OR MBGATE_FUZZ)
  return()
endif()

include(CheckCCompilerFlag)
include(CheckPIESupported)

check_pie_supported()
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options(-fstack-protector-strong)
add_link_options(LINKER:-z,relro,-z,now,-z,noexecstack,--as-needed)

# A distribution's own level stands.
if(NOT CMAKE_C_FLAGS MATCHES "_FORTIFY_SOURCE")
  add_compile_options(-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2)
endif()

# Each of these exists on some processors only.
foreach(flag -fstack-clash-protection -fcf-protection -mbranch-protection=standard)
  string(MAKE_C_IDENTIFIER "HAVE${flag}" supported)
  check_c_compiler_flag("-Werror ${flag}" ${supported})
  if(${supported})
    add_compile_options(${flag})
  endif()
endforeach()
