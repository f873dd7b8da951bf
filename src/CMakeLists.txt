pkg_check_modules(UV REQUIRED IMPORTED_TARGET libuv)
pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)
find_package(Threads REQUIRED)

add_subdirectory(config)
add_subdirectory(import)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS base/*.c io/*.c runtime/*.c services/*.c cli/*.c)
list(FILTER sources EXCLUDE REGEX "/src/(io/(tls|certificate)\\.c$|services/(http|api|setup|mqtt)/)")
add_executable(mbgate ${sources})
target_link_libraries(mbgate PRIVATE gateway config import PkgConfig::UV PkgConfig::JANSSON
                      PkgConfig::MODBUS Threads::Threads)
file(GLOB_RECURSE seldom_run cli/*.c services/control/*.c services/status/*.c services/setup/*.c)
set_source_files_properties(${seldom_run} PROPERTIES COMPILE_OPTIONS "${OPTIMISE_FOR_SIZE}")

if(MBGATE_TLS)
  pkg_check_modules(GNUTLS REQUIRED IMPORTED_TARGET gnutls)
  target_sources(mbgate PRIVATE io/tls.c io/certificate.c)
  target_link_libraries(mbgate PRIVATE PkgConfig::GNUTLS)
endif()

if(MBGATE_MQTT)
  pkg_check_modules(MOSQUITTO REQUIRED libmosquitto>=2.0)
  file(GLOB mqtt_sources CONFIGURE_DEPENDS services/mqtt/*.c)
  target_sources(mbgate PRIVATE ${mqtt_sources})
  target_include_directories(mbgate PRIVATE ${MOSQUITTO_INCLUDE_DIRS})
  target_link_libraries(mbgate PRIVATE ${CMAKE_DL_LIBS})
endif()

if(MBGATE_HTTP)
  pkg_check_modules(MICROHTTPD REQUIRED IMPORTED_TARGET libmicrohttpd>=0.9.74)
  file(GLOB_RECURSE http_sources CONFIGURE_DEPENDS services/http/*.c services/api/*.c services/setup/*.c)
  target_sources(mbgate PRIVATE ${http_sources})
  target_link_libraries(mbgate PRIVATE PkgConfig::MICROHTTPD)
  file(GLOB pages CONFIGURE_DEPENDS console/*.html console/*.css console/*.js console/*.svg)
  find_file(MBGATE_DYGRAPHS dygraph.min.js NO_CMAKE_FIND_ROOT_PATH
            PATHS /usr/share/javascript/dygraphs ${PROJECT_SOURCE_DIR}/build/tools)
  if(NOT MBGATE_DYGRAPHS)
    message(FATAL_ERROR "The console's charts need dygraphs 2. Run tools/setup, pass "
                        "-DMBGATE_DYGRAPHS=/path/to/dygraph.min.js, or pass -DMBGATE_HTTP=OFF.")
  endif()
  embed_files(mbgate console_files ${pages} ${MBGATE_DYGRAPHS})
endif()
