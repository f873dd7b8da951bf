# What `cmake --install` lays down, and so what the Debian package holds.
include(GNUInstallDirs)
set(packaging ${PROJECT_SOURCE_DIR}/packaging)
set(generated ${PROJECT_BINARY_DIR}/packaging)

# install_gzipped(FILE DESTINATION)
function(install_gzipped file destination)
  get_filename_component(name ${file} NAME)
  string(MAKE_C_IDENTIFIER ${name}.gz target)
  add_custom_command(OUTPUT ${generated}/${name}.gz DEPENDS ${file}
                     COMMAND gzip -9n < ${file} > ${generated}/${name}.gz)
  add_custom_target(${target} ALL DEPENDS ${generated}/${name}.gz)
  install(FILES ${generated}/${name}.gz DESTINATION ${destination})
endfunction()

install(TARGETS mbgate mbsim)
install(FILES ${packaging}/completion.bash RENAME mbgate
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES ${packaging}/sysusers.conf RENAME mbgate.conf DESTINATION lib/sysusers.d)

foreach(page mbgate.1 mbsim.1 mbgate.ini.5)
  string(REGEX MATCH ".$" section ${page})
  configure_file(${packaging}/man/${page} ${generated}/${page} @ONLY)
  install_gzipped(${generated}/${page} ${CMAKE_INSTALL_MANDIR}/man${section})
endforeach()

# These keep their places beside each other, so that the manual's links work.
install(DIRECTORY docs conf DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES ${packaging}/copyright DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES README.md DESTINATION ${CMAKE_INSTALL_DOCDIR} OPTIONAL)
install_gzipped(${packaging}/changelog ${CMAKE_INSTALL_DOCDIR})

configure_file(${CMAKE_CURRENT_LIST_DIR}/install-service.cmake.in install-service.cmake @ONLY)
install(SCRIPT ${PROJECT_BINARY_DIR}/install-service.cmake)
