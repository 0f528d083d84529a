#include "common/random_source.hpp"

#include <array>
#include <cmath>
#include <set>
#include <string>
#include <vector>

#include "check.hpp"
#include "common/chacha.hpp"
#include "common/checkpoint.hpp"

namespace physmark::detail {
namespace {

std::string block_in_hex(const ChaChaKey& key, std::uint64_t counter, std::uint64_t nonce,
                         std::size_t block = 0) {
  ChaChaBatch words{};
  chacha20(key, counter, nonce, words);
  std::string hex;
  for (std::size_t byte = 0; byte < 64; ++byte) {
    const std::uint64_t value = words[8 * block + byte / 8] >> (8 * (byte % 8));
    hex += "0123456789abcdef"[(value >> 4U) % 16];
    hex += "0123456789abcdef"[value % 16];
  }
  return hex;
}

std::vector<std::byte> saved(const RandomSource& source) {
  CheckpointWriter writer(CheckpointKind::guard);
  source.serialize(writer);
  return writer.finish();
}

RandomSource loaded(const std::vector<std::byte>& checkpoint) {
  CheckpointReader reader(checkpoint, CheckpointKind::guard);
  RandomSource source(0, Stream::watermark);
  source.serialize(reader);
  reader.finish();
  return source;
}

TEST(chacha_matches_rfc_8439_section_2_3_2) {
  const ChaChaKey key{0x03020100, 0x07060504, 0x0b0a0908, 0x0f0e0d0c,
                      0x13121110, 0x17161514, 0x1b1a1918, 0x1f1e1d1c};
  CHECK(block_in_hex(key, 0x09000000'00000001, 0x4a000000) ==
        "10f1e7e4d13b5915500fdd1fa32071c4c7d1f4c733c068030422aa9ac3d46c4e"
        "d2826446079faa0914c2d705d98b02a2b5129cd1de164eb9cbd083e8a2503c4e");
}

TEST(chacha_matches_rfc_8439_appendix_a_1) {
  CHECK(block_in_hex({}, 0, 0) ==
        "76b8e0ada0f13d90405d6ae55386bd28bdd219b8a08ded1aa836efcc8b770dc7"
        "da41597c5157488d7724e03fb8d84a376a43b8f41518a11cc387b669b2ee6586");
  CHECK(block_in_hex({}, 1, 0) ==
        "9f07e7be5551387a98ba977c732d080dcb0f29a048e3656912c6533e32ee7aed"
        "29b721769ce64e43d57133b074d839d531ed1f28510afb45ace10a1f4b794d6f");
  CHECK(block_in_hex({0, 0, 0, 0, 0, 0, 0, 0x01000000}, 1, 0) ==
        "3aeb5224ecf849929b9d828db1ced4dd832025e8018b8160b82284f3c949aa5a"
        "8eca00bbb4a73bdad192b5c42f73f2fd4e273644c8b36125a64addeb006c13a0");
  CHECK(block_in_hex({0x0000ff00}, 2, 0) ==
        "72d54dfbf12ec44b362692df94137f328fea8da73990265ec1bbbea1ae9af0ca"
        "13b25aa26cb4a648cb9b9d1be65b2c0924a66c54d545ec1b7374f4872e99f096");
  CHECK(block_in_hex({}, 0, 0x02000000'00000000) ==
        "c2c64d378cd536374ae204b9ef933fcd1a8b2288b3dfa49672ab765b54ee27c7"
        "8a970e0e955c14f3a88e741b97c286f75f8fc299e8148362fa198a39531bed6d");
}

TEST(a_batch_holds_consecutive_blocks_across_a_carry) {
  const std::uint64_t first = 0xFFFFFFFD;
  for (std::size_t block = 0; block < kChaChaBlocks; ++block) {
    CHECK(block_in_hex({5}, first, 9, block) == block_in_hex({5}, first + block, 9));
  }
}

TEST(a_seeded_source_gives_the_key_stream) {
  RandomSource source(0, Stream::watermark);
  for (std::uint64_t block = 0; block < 20; ++block) {
    ChaChaBatch words{};
    chacha20({}, block, 0, words);
    for (std::size_t word = 0; word < 8; ++word) CHECK(source.bits() == words[word]);
  }
}

TEST(seeds_and_uses_have_streams_of_their_own) {
  std::set<std::uint64_t> seen;
  for (const std::uint64_t seed : {0ULL, 1ULL, 1ULL << 32U, 1ULL << 63U}) {
    for (const Stream stream : {Stream::watermark, Stream::plant_noise, Stream::attack_noise}) {
      RandomSource source(seed, stream);
      for (int i = 0; i < 100; ++i) CHECK(seen.insert(source.bits()).second);
    }
  }
}

TEST(copies_of_a_seeded_source_continue_from_any_position) {
  RandomSource source(3, Stream::watermark);
  for (int i = 0; i < 200; ++i) {
    RandomSource copy = source;
    RandomSource restored = loaded(saved(source));
    const std::uint64_t next = source.bits();
    CHECK(copy.bits() == next && restored.bits() == next);
  }
}

TEST(no_copy_of_an_unseeded_source_shares_its_stream) {
  RandomSource source(std::nullopt, Stream::watermark);
  RandomSource copy = source;
  RandomSource assigned(1, Stream::watermark);
  assigned = source;
  RandomSource restored = loaded(saved(source));
  RandomSource restored_again = loaded(saved(source));
  std::set<std::uint64_t> seen;
  for (RandomSource* each : {&source, &copy, &assigned, &restored, &restored_again}) {
    CHECK(!each->seeded());
    for (int i = 0; i < 200; ++i) CHECK(seen.insert(each->bits()).second);
  }
}

TEST(normal_numbers_have_the_normal_distribution_into_the_tails) {
  std::vector<double> values(4'000'000);
  RandomSource(11, Stream::plant_noise).fill_normal(values);
  constexpr int kBins = 90;  // 0.1 wide, from −4.5 to 4.5; the ziggurat's tail starts at 3.65
  std::array<double, kBins> counts{};
  for (const double value : values) {
    if (std::abs(value) < 4.5) counts.at(static_cast<std::size_t>(10 * value + 45)) += 1;
  }
  const auto below = [](int bin) { return 0.5 * std::erfc((4.5 - 0.1 * bin) / std::sqrt(2.0)); };
  double chi_square = 0;
  for (int bin = 0; bin < kBins; ++bin) {
    const double expected = static_cast<double>(values.size()) * (below(bin + 1) - below(bin));
    chi_square += std::pow(counts[bin] - expected, 2) / expected;
  }
  CHECK(chi_square < kBins + 4 * std::sqrt(2.0 * kBins));  // four standard deviations
}

TEST(signs_are_fair_and_uncorrelated) {
  std::vector<double> signs(250'000);
  RandomSource(12, Stream::watermark).fill_signs(signs);
  const double margin = 4.5 * std::sqrt(static_cast<double>(signs.size()));  // standard deviations
  double sum = 0;
  for (const double sign : signs) {
    CHECK(std::abs(sign) == 1);
    sum += sign;
  }
  CHECK(std::abs(sum) < margin);
  for (const std::size_t lag : {1, 2, 32, 63, 64, 65, 4096}) {
    double products = 0;
    for (std::size_t i = lag; i < signs.size(); ++i) products += signs[i] * signs[i - lag];
    CHECK(std::abs(products) < margin);
  }
}

}  // namespace
}  // namespace physmark::detail
