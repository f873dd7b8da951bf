add_library(bench-common OBJECT check.c tool.c)
target_include_directories(bench-common PUBLIC ${PROJECT_SOURCE_DIR})

add_executable(bench-load load.c group.c)
add_executable(bench-bare bare.c)
add_executable(bench-server server.c)
target_link_libraries(bench-load PRIVATE bench-common)
target_link_libraries(bench-bare PRIVATE bench-common)
target_link_libraries(bench-server PRIVATE bench-common PkgConfig::MODBUS)
