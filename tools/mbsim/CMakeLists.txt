add_executable(mbsim
  main.c loop.c error.c
  control/command.c control/console.c control/setup.c control/stats.c control/words.c
  device/device.c device/eastron_sdm630.c device/enron.c device/functions.c device/motor.c
  device/plain.c device/remote_io.c device/solar_mailbox.c device/weg_cfw09.c
  device/weg_wecc300.c device/yaskawa_a1000.c
  line/exchange.c line/fault.c line/framing.c line/line.c line/log.c line/master.c
  line/port_network.c line/port_serial.c line/reply.c line/shape.c line/solarman.c line/wire.c)
target_include_directories(mbsim PRIVATE ${PROJECT_SOURCE_DIR})
target_compile_definitions(mbsim PRIVATE MBSIM_VERSION="${PROJECT_VERSION}")
target_link_libraries(mbsim PRIVATE PkgConfig::MODBUS m)
