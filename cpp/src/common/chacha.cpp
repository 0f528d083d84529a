#include "common/chacha.hpp"

namespace physmark::detail {
namespace {

constexpr int kDoubleRounds = 10;
// "expand 32-byte k"
constexpr std::array<std::uint32_t, 4> kConstants{0x61707865, 0x3320646e, 0x79622d32, 0x6b206574};

/// The same word of several consecutive blocks.
using Lanes = WordLanes;

template <unsigned kBits>
void mix(Lanes& sum, const Lanes& addend, Lanes& rotated) {
  sum += addend;
  rotated ^= sum;
  rotated = (rotated << kBits) | (rotated >> (32 - kBits));
}

[[gnu::always_inline]] inline void quarter_round(Lanes& a, Lanes& b, Lanes& c, Lanes& d) {
  mix<16>(a, b, d);
  mix<12>(c, d, b);
  mix<8>(a, b, d);
  mix<7>(c, d, b);
}

void fill_blocks(const ChaChaKey& key, std::uint64_t counter, std::uint64_t nonce,
                 std::uint64_t* output) {
  std::array<Lanes, 16> input{};
  for (std::size_t word = 0; word < kConstants.size(); ++word) input[word] += kConstants[word];
  for (std::size_t word = 0; word < key.size(); ++word) input[4 + word] += key[word];
  for (std::size_t lane = 0; lane < kWordLanes; ++lane) {
    input[12][lane] = static_cast<std::uint32_t>(counter + lane);
    input[13][lane] = static_cast<std::uint32_t>((counter + lane) >> 32U);
  }
  input[14] += static_cast<std::uint32_t>(nonce);
  input[15] += static_cast<std::uint32_t>(nonce >> 32U);

  auto x = input;
  for (int round = 0; round < kDoubleRounds; ++round) {
    quarter_round(x[0], x[4], x[8], x[12]);
    quarter_round(x[1], x[5], x[9], x[13]);
    quarter_round(x[2], x[6], x[10], x[14]);
    quarter_round(x[3], x[7], x[11], x[15]);
    quarter_round(x[0], x[5], x[10], x[15]);
    quarter_round(x[1], x[6], x[11], x[12]);
    quarter_round(x[2], x[7], x[8], x[13]);
    quarter_round(x[3], x[4], x[9], x[14]);
  }

  for (std::size_t pair = 0; pair < 8; ++pair) {
    const Lanes low = x[2 * pair] + input[2 * pair];
    const Lanes high = x[2 * pair + 1] + input[2 * pair + 1];
    for (std::size_t lane = 0; lane < kWordLanes; ++lane) {
      output[8 * lane + pair] = low[lane] | (std::uint64_t{high[lane]} << 32U);
    }
  }
}

}  // namespace

void chacha20(const ChaChaKey& key, std::uint64_t counter, std::uint64_t nonce,
              ChaChaBatch& output) noexcept {
  for (std::size_t block = 0; block < kChaChaBlocks; block += kWordLanes) {
    fill_blocks(key, counter + block, nonce, &output[8 * block]);
  }
}

}  // namespace physmark::detail
