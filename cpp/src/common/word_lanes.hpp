#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace physmark::detail {

#ifdef __AVX2__
inline constexpr std::size_t kWordLanes = 8;
#elif defined(EIGEN_DONT_VECTORIZE) || (defined(__arm__) && !defined(__ARM_NEON))
inline constexpr std::size_t kWordLanes = 1;
#else
inline constexpr std::size_t kWordLanes = 4;
#endif

// MinGW has vector types too, but takes the form that MSVC needs, so that it is tested.
#if defined(__GNUC__) && !defined(_WIN32)

/// One SIMD register of 32-bit words.
using WordLanes [[gnu::vector_size(kWordLanes * sizeof(std::uint32_t))]] = std::uint32_t;

#else

/// The same as loops, which the compiler may vectorise.
struct WordLanes : std::array<std::uint32_t, kWordLanes> {
  WordLanes& operator+=(std::uint32_t other) {
    for (std::uint32_t& word : *this) word += other;
    return *this;
  }
  WordLanes& operator+=(const WordLanes& other) {
    for (std::size_t i = 0; i < kWordLanes; ++i) (*this)[i] += other[i];
    return *this;
  }
  WordLanes& operator^=(const WordLanes& other) {
    for (std::size_t i = 0; i < kWordLanes; ++i) (*this)[i] ^= other[i];
    return *this;
  }
  friend WordLanes operator+(WordLanes a, const WordLanes& b) { return a += b; }
  friend WordLanes operator|(WordLanes a, const WordLanes& b) {
    for (std::size_t i = 0; i < kWordLanes; ++i) a[i] |= b[i];
    return a;
  }
  friend WordLanes operator<<(WordLanes a, unsigned bits) {
    for (std::uint32_t& word : a) word <<= bits;
    return a;
  }
  friend WordLanes operator>>(WordLanes a, unsigned bits) {
    for (std::uint32_t& word : a) word >>= bits;
    return a;
  }
};

#endif

}  // namespace physmark::detail
