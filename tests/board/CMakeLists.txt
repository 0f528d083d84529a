# Programs that run on the board. test_board.py starts them.
add_executable(bare_metal bare_metal.cpp)
target_compile_options(bare_metal PRIVATE -O1)  # builds sooner
target_link_libraries(bare_metal PRIVATE physmark::physmark semihosted)
add_test(NAME bare_metal COMMAND bare_metal)

add_executable(resume resume.c)
target_link_libraries(resume PRIVATE physmark::physmark semihosted)
