// physmark_tests [NAME]: runs every test, or those of the file NAME.cpp. NAME may begin with the
// file's directories, as in common/products.
#include <cstdio>
#include <exception>
#include <random>
#include <string>
#include <system_error>
#include <vector>

#include "check.hpp"

namespace physmark::testing {
namespace {

struct Test {
  std::filesystem::path file;
  const char* name;
  void (*body)();
};

std::vector<Test>& tests() {
  static std::vector<Test> all;
  return all;
}

const std::filesystem::path& scratch_directory() {
  static const auto directory = std::filesystem::temp_directory_path() /
                                ("physmark-tests-" + std::to_string(std::random_device{}()));
  return directory;
}

bool is_in_file(const Test& test, const std::string& name) {
  return test.file.generic_string().ends_with("/" + name + ".cpp");
}

bool passes(const Test& test) {
  try {
    test.body();
    std::printf("ok      %s\n", test.name);
    return true;
  } catch (const std::exception& error) {
    std::printf("FAILED  %s: %s\n", test.name, error.what());
    return false;
  }
}

}  // namespace

bool add_test(const char* file, const char* name, void (*body)()) noexcept {
  tests().push_back({file, name, body});
  return true;
}

std::filesystem::path scratch_file(std::string_view name) {
  std::filesystem::create_directories(scratch_directory());
  return scratch_directory() / name;
}

}  // namespace physmark::testing

int main(int argc, char** argv) {
  using namespace physmark::testing;
  std::setvbuf(stdout, nullptr, _IONBF, 0);  // a crash must not swallow what was printed
  int passed = 0;
  int failed = 0;
  for (const Test& test : tests()) {
    if (argc < 2 || is_in_file(test, argv[1])) ++(passes(test) ? passed : failed);
  }
  std::error_code ignored;  // on Windows, the standard library may not reach a long path
  std::filesystem::remove_all(scratch_directory(), ignored);
  std::printf("%d passed, %d failed\n", passed, failed);
  return passed > 0 && failed == 0 ? 0 : 1;
}
