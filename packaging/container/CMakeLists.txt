add_executable(mbgate-health health.c)
