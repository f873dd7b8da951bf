add_executable(mbgate-health health.c)
target_include_directories(mbgate-health PRIVATE ${PROJECT_SOURCE_DIR})
