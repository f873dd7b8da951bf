cmake_minimum_required(VERSION 3.18)
project(mbgate VERSION 1.0.0 DESCRIPTION "Modbus gateway and multi-master protocol bridge"
        LANGUAGES C)

option(MBGATE_TLS "Modbus/TCP Security (needs GnuTLS)" ON)
option(MBGATE_HTTP "HTTP API, metrics and console (needs libmicrohttpd)" ON)
option(MBGATE_TESTS "Build the tests (needs cmocka)" OFF)
option(MBGATE_SANITIZE "Build with ASan and UBSan" OFF)
option(MBGATE_WERROR "Treat warnings as errors" OFF)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

add_compile_options(-Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes -Wmissing-prototypes -Wvla)
add_compile_definitions(_GNU_SOURCE MBGATE_VERSION="${PROJECT_VERSION}"
                        MBGATE_TLS=$<BOOL:${MBGATE_TLS}> MBGATE_HTTP=$<BOOL:${MBGATE_HTTP}>)
if(MBGATE_WERROR)
  add_compile_options(-Werror)
endif()
if(MBGATE_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=address,undefined)
endif()

find_package(PkgConfig REQUIRED)
pkg_check_modules(MODBUS REQUIRED IMPORTED_TARGET libmodbus)

enable_testing()
add_subdirectory(gateway)
add_subdirectory(src)
add_subdirectory(tools/mbsim)
