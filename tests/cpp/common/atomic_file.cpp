#include "common/atomic_file.hpp"

#include <filesystem>
#include <fstream>
#include <iterator>
#include <span>
#include <string>
#include <system_error>

#include "check.hpp"

namespace physmark::testing {
namespace {

namespace fs = std::filesystem;

fs::path empty_directory(const fs::path& name) {
  fs::path directory = scratch_file("files") / name;
  fs::create_directories(directory);
  return directory;
}

void save_text(const fs::path& path, const std::string& text) {
  detail::write_file_atomically(path, std::as_bytes(std::span(text.data(), text.size())));
}

/// By the standard library, which shares no code with the save.
std::string text_of(const fs::path& path) {
  std::ifstream file(path, std::ios::binary);
  return {std::istreambuf_iterator<char>(file), {}};
}

auto count_files(const fs::path& directory) {
  return std::distance(fs::directory_iterator(directory), fs::directory_iterator());
}

std::error_code error_of_saving(const fs::path& path) {
  try {
    save_text(path, "new");
  } catch (const fs::filesystem_error& error) {
    CHECK(error.path1() == path);
    return error.code();
  }
  return {};
}

TEST(a_save_replaces_the_whole_file_byte_for_byte_and_leaves_no_other) {
  const fs::path path = empty_directory("replaced") / "file";
  save_text(path, "a longer, older text");
  const std::string text = "\n\r\n\x1a!";  // what Windows's text mode would change
  save_text(path, text);
  CHECK(text_of(path) == text && detail::read_checkpoint_file(path).size() == text.size());
  CHECK(count_files(path.parent_path()) == 1);
}

TEST(a_path_may_go_beyond_ascii) {
  const fs::path name = u8"Kühler-水位-𝜑.guard";
  const fs::path directory = empty_directory(u8"Größe-δ");
  save_text(directory / name, "old");
  save_text(directory / name, "newer");
  CHECK(fs::directory_iterator(directory)->path().filename() == name);
  CHECK(text_of(directory / name) == "newer");
  CHECK(detail::read_checkpoint_file(directory / name).size() == 5);
}

TEST(a_path_may_be_longer_than_260_characters) {
  const fs::path path = empty_directory(std::string(100, 'd')) / std::string(200, 'f');
  save_text(path, "text");
  CHECK(detail::read_checkpoint_file(path).size() == 4);
}

TEST(a_target_that_cannot_be_a_file_is_refused_and_nothing_is_left) {
  const fs::path directory = empty_directory("refused");
  fs::create_directory(directory / "directory");
  CHECK(error_of_saving(directory / "missing" / "file") == std::errc::no_such_file_or_directory);
  CHECK(static_cast<bool>(error_of_saving(directory / "directory")));
  CHECK(refuses([&] { save_text(directory / std::string("a\0b", 3), "new"); }, "null character"));
  CHECK(count_files(directory) == 1);
}

#ifdef _WIN32

TEST(a_file_that_stays_open_or_is_read_only_is_kept) {
  const fs::path path = empty_directory("kept") / "file";
  save_text(path, "old");
  {
    const std::ifstream reader(path);
    CHECK(error_of_saving(path) == std::errc::permission_denied);
  }
  fs::permissions(path, fs::perms::owner_read);
  const std::error_code read_only = error_of_saving(path);
  fs::permissions(path, fs::perms::all);
  CHECK(read_only == std::errc::permission_denied);
  CHECK(text_of(path) == "old" && count_files(path.parent_path()) == 1);
}

TEST(a_device_is_refused) { CHECK(static_cast<bool>(error_of_saving("NUL"))); }

#endif

}  // namespace
}  // namespace physmark::testing
