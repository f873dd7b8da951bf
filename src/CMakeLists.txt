pkg_check_modules(UV REQUIRED IMPORTED_TARGET libuv)

add_subdirectory(config)

file(GLOB sources CONFIGURE_DEPENDS *.c commands/*.c daemon/*.c listen/*.c loop/*.c port/*.c)
list(FILTER sources EXCLUDE REGEX "/port/tls\\.c$")
add_executable(mbgate ${sources})
target_link_libraries(mbgate PRIVATE gateway config PkgConfig::UV)

if(MBGATE_TLS)
  pkg_check_modules(GNUTLS REQUIRED IMPORTED_TARGET gnutls)
  target_sources(mbgate PRIVATE port/tls.c)
  target_link_libraries(mbgate PRIVATE PkgConfig::GNUTLS)
endif()
