#pragma once

#include "common/dense.hpp"

namespace physmark::detail {

/// One SIMD register. It holds four doubles with AVX2, and two with SSE2 or NEON.
/// A thin cover over Eigen's packet functions, so that the kernels are written once.
template <class Scalar>
class LaneOf {
  // Deduced, since GCC warns when a vector type is written as a template's argument.
  template <class Register>
  static Eigen::internal::PacketBlock<Register> block_of(Register);

  using Packet = typename Eigen::internal::packet_traits<Scalar>::type;
  using Block = decltype(block_of(Packet()));

 public:
  static constexpr Index kWidth = Eigen::internal::packet_traits<Scalar>::size;

  LaneOf() : LaneOf(all(0)) {}
  static LaneOf all(Scalar value) { return LaneOf(Eigen::internal::pset1<Packet>(value)); }
  static LaneOf load(const Scalar* from) { return LaneOf(Eigen::internal::ploadu<Packet>(from)); }
  void store(Scalar* to) const { Eigen::internal::pstoreu(to, packet_); }

  [[nodiscard]] Scalar first() const { return Eigen::internal::pfirst(packet_); }
  [[nodiscard]] Scalar sum() const { return Eigen::internal::predux(packet_); }
  [[nodiscard]] LaneOf abs() const { return LaneOf(Eigen::internal::pabs(packet_)); }

  /// The sum of each of `kWidth` lanes, side by side: fewer shuffles than one `sum` after another.
  static LaneOf sums(const LaneOf* lanes) {
    Block block;
    for (Index i = 0; i < kWidth; ++i) block.packet[i] = lanes[i].packet_;
    Eigen::internal::ptranspose(block);
    for (Index half = kWidth / 2; half > 0; half /= 2) {
      for (Index i = 0; i < half; ++i) {
        block.packet[i] = Eigen::internal::padd(block.packet[i], block.packet[i + half]);
      }
    }
    return LaneOf(block.packet[0]);
  }

  friend LaneOf operator+(LaneOf a, LaneOf b) {
    return LaneOf(Eigen::internal::padd(a.packet_, b.packet_));
  }
  friend LaneOf operator-(LaneOf a, LaneOf b) {
    return LaneOf(Eigen::internal::psub(a.packet_, b.packet_));
  }
  friend LaneOf operator*(LaneOf a, LaneOf b) {
    return LaneOf(Eigen::internal::pmul(a.packet_, b.packet_));
  }
  friend LaneOf operator/(LaneOf a, LaneOf b) {
    return LaneOf(Eigen::internal::pdiv(a.packet_, b.packet_));
  }

  /// a·b + c, fused where the processor can.
  friend LaneOf multiply_add(LaneOf a, LaneOf b, LaneOf c) {
    return LaneOf(Eigen::internal::pmadd(a.packet_, b.packet_, c.packet_));
  }

 private:
  explicit LaneOf(Packet packet) : packet_(packet) {}

  Packet packet_;
};

using Lane = LaneOf<double>;

/// `size` rounded up to whole lanes.
constexpr Index padded(Index size) { return (size + Lane::kWidth - 1) & ~(Lane::kWidth - 1); }

/// Eigen's own spends more on finding its way through a short vector than on the arithmetic.
inline double dot(const double* a, const double* b, Index size) {
  constexpr Index kWidth = Lane::kWidth;
  const auto add = [&](Lane& sum, Index i) {
    sum = multiply_add(Lane::load(a + i), Lane::load(b + i), sum);
  };
  Lane first;
  Lane second;
  Lane third;
  for (; size >= 3 * kWidth; size -= 3 * kWidth, a += 3 * kWidth, b += 3 * kWidth) {
    add(first, 0);
    add(second, kWidth);
    add(third, 2 * kWidth);
  }
  for (; size >= kWidth; size -= kWidth, a += kWidth, b += kWidth) add(first, 0);
  double total = (first + (second + third)).sum();
  for (Index i = 0; i < size; ++i) total += a[i] * b[i];
  return total;
}

}  // namespace physmark::detail
