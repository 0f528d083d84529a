#include "system/entropy.hpp"

#include <algorithm>
#include <array>
#include <string>

#include "physmark/bare_metal.h"

namespace physmark::detail {
namespace {

physmark_entropy_source entropy_source = nullptr;
void* entropy_context = nullptr;

enum class EntropyFault : std::uint8_t { no_source = 1, source_failed, source_stuck };

class EntropyCategory final : public std::error_category {
 public:
  [[nodiscard]] const char* name() const noexcept override { return "physmark"; }
  [[nodiscard]] std::string message(int number) const override {
    switch (static_cast<EntropyFault>(number)) {
      case EntropyFault::no_source:
        return "There is no entropy source. Call physmark_set_entropy_source first.";
      case EntropyFault::source_failed:
        return "The entropy source failed.";
      default:
        return "The entropy source repeats itself. Is the generator switched on?";
    }
  }
};

std::error_code entropy_error(EntropyFault fault) noexcept {
  static const EntropyCategory category;
  return {static_cast<int>(fault), category};
}

bool draw_entropy(std::span<std::byte> bytes) noexcept {
  auto* target = reinterpret_cast<unsigned char*>(bytes.data());
  return entropy_source(entropy_context, target, bytes.size()) == 0;
}

}  // namespace

// A generator without its clock gives one word for ever, and a stub fills nothing or the same each
// time. A second draw shows each of these.
std::error_code fill_with_entropy(std::span<std::byte> bytes) noexcept {
  if (entropy_source == nullptr) return entropy_error(EntropyFault::no_source);
  std::array<std::byte, kMostEntropy> spare{};
  const auto second = std::span(spare).first(bytes.size());
  std::fill(bytes.begin(), bytes.end(), std::byte{});
  if (!draw_entropy(bytes) || !draw_entropy(second)) {
    return entropy_error(EntropyFault::source_failed);
  }
  // Sound draws agree in one byte of 256. With a key's 32, a quarter has a chance of 5e-13.
  std::size_t equal = 0;
  for (std::size_t i = 0; i < bytes.size(); ++i) equal += bytes[i] == second[i] ? 1 : 0;
  return 4 * equal >= bytes.size() ? entropy_error(EntropyFault::source_stuck) : std::error_code();
}

// There is no fork.
std::error_code call_after_fork(void (* /*handler*/)()) noexcept { return {}; }
std::uint64_t fork_stamp() noexcept { return 0; }

}  // namespace physmark::detail

void physmark_set_entropy_source(physmark_entropy_source source, void* context) {
  physmark::detail::entropy_source = source;
  physmark::detail::entropy_context = context;
}
