#include "learner/block_correlator.hpp"

#include <algorithm>
#include <array>

#include "common/products.hpp"

namespace physmark::detail {
namespace {

constexpr Index kGroup = 4;
constexpr Index kPoints = 2 * kGroup - 1;

// The values of a piece at all the points then take about 220 kB.
constexpr Index kPieceNumbers = 4000;
constexpr Index kLeastPieceInputs = 16;

// Zero, then pairs ±x. Small and reciprocal points keep the powers, and so the rounding, small.
constexpr std::array<double, kPoints> kAbscissas{0.0, 1.0, -1.0, 2.0, -2.0, 0.5, -0.5};

using PointTable = std::array<double, kPoints * kPoints>;  // a column for each point

constexpr PointTable tabulate_powers() {
  PointTable table{};
  for (Index q = 0; q < kPoints; ++q) {
    double power = 1.0;
    for (Index i = 0; i < kPoints; ++i, power *= kAbscissas[q]) table[q * kPoints + i] = power;
  }
  return table;
}

/// The coefficients of the polynomial that is 1 at point q and 0 at the others.
constexpr PointTable tabulate_lagrange_basis() {
  PointTable table{};
  for (Index q = 0; q < kPoints; ++q) {
    double* product = &table[q * kPoints];
    product[0] = 1.0;
    double value = 1.0;
    for (Index other = 0; other < kPoints; ++other) {
      if (other == q) continue;
      for (Index i = kPoints - 1; i >= 0; --i) {
        product[i] = (i > 0 ? product[i - 1] : 0.0) - kAbscissas[other] * product[i];
      }
      value *= kAbscissas[q] - kAbscissas[other];
    }
    for (Index i = 0; i < kPoints; ++i) product[i] /= value;
  }
  return table;
}

constexpr PointTable kPowerTable = tabulate_powers();
constexpr PointTable kLagrangeTable = tabulate_lagrange_basis();
constexpr Weights kPowers{kPowerTable.data(), 1, kPoints};
constexpr Weights kLagrangeBasis{kLagrangeTable.data(), 1, kPoints};

constexpr Index groups_in(Index count) { return (count + kGroup - 1) / kGroup; }

Index piece_inputs(Index n_outputs, Index n_inputs) {
  return std::min(std::max(kPieceNumbers / n_outputs, kLeastPieceInputs), n_inputs);
}

/// Copies `count` vectors that lie end to end, and clears the columns after them.
void unpack(const double* vectors, Index count, PaddedMatrix& out) {
  out.set_zero();
  for (Index j = 0; j < count; ++j)
    std::copy_n(vectors + j * out.rows(), out.rows(), out.column(j));
}

/// Group g of `values` becomes `terms` columns of `source`, from column 4g, times `transform`.
void evaluate(const PaddedMatrix& source, Index groups, Index terms, const Weights& transform,
              PaddedMatrix& values) {
  for (Index g = 0; g < groups; ++g) {
    multiply(source.in().slice(g * kGroup, terms), transform,
             values.out().slice(g * kPoints, kPoints));
  }
}

// The two transforms of the sums. Each number is used once, so `multiply`'s tiles would only slow
// them. A point and its negative share their even and their odd powers.

/// The values of the cubics whose coefficients are the four columns of `piece`.
void evaluate_piece(ConstColumns piece, Columns values) {
  if (piece.count < kGroup) return multiply(piece, kPowers, values);
  for (Index i = 0; i < piece.length; i += Lane::kWidth) {
    const auto coefficient = [&](Index power) { return Lane::load(piece.column(power) + i); };
    const std::array cubic{coefficient(0), coefficient(1), coefficient(2), coefficient(3)};
    cubic[0].store(values.data + i);
#pragma GCC unroll 4
    for (Index q = 1; q < kPoints; q += 2) {
      const Lane x = Lane::all(kAbscissas[q]);
      const Lane even = multiply_add(cubic[2], x * x, cubic[0]);
      const Lane odd = multiply_add(cubic[3], x * x, cubic[1]) * x;
      (even + odd).store(values.column(q) + i);
      (even - odd).store(values.column(q + 1) + i);
    }
  }
}

/// The transpose of that: column j of `piece` takes Σ_q x_q^j · values_q.
void add_to_piece(ConstColumns values, Columns piece) {
  if (piece.count < kGroup) return add_product(values, kPowers.transposed(), piece);
  for (Index i = 0; i < piece.length; i += Lane::kWidth) {
    const auto old = [&](Index power) { return Lane::load(piece.column(power) + i); };
    std::array sums{old(0) + Lane::load(values.data + i), old(1), old(2), old(3)};
#pragma GCC unroll 4
    for (Index q = 1; q < kPoints; q += 2) {
      const Lane x = Lane::all(kAbscissas[q]);
      const Lane positive = Lane::load(values.column(q) + i);
      const Lane negative = Lane::load(values.column(q + 1) + i);
      const Lane even = positive + negative;
      const Lane odd = (positive - negative) * x;
      sums = {sums[0] + even, sums[1] + odd, multiply_add(even, x * x, sums[2]),
              multiply_add(odd, x * x, sums[3])};
    }
#pragma GCC unroll 4
    for (Index power = 0; power < kGroup; ++power) sums[power].store(piece.column(power) + i);
  }
}

}  // namespace

BlockCorrelator::BlockCorrelator(Index n_outputs, Index n_inputs, Index lags, Index most_readings)
    : n_inputs_(n_inputs),
      lags_(lags),
      readings_(n_outputs, kGroup * groups_in(most_readings)),
      responses_(readings_),
      watermarks_(n_inputs, readings_.cols() + kGroup * groups_in(lags)),
      weighted_(watermarks_),
      reading_values_(n_outputs, kPoints * groups_in(most_readings)),
      history_values_(n_inputs, kPoints * groups_in(watermarks_.cols())),
      piece_values_(n_outputs, kPoints * piece_inputs(n_outputs, n_inputs)),
      overlaps_(watermarks_.cols(), watermarks_.cols()),
      shares_(readings_.cols(), readings_.cols()) {}

void BlockCorrelator::add_readings(const ConstColumns& readings, const double* watermarks,
                                   const double* weighted, PaddedMatrix& sums,
                                   const Columns& responses) noexcept {
  take(readings, watermarks, weighted);
  respond_to_old_sums(sums);
  respond_to_earlier_readings();
  update(sums);
  for (Index i = 0; i < count_; ++i) {
    std::copy_n(responses_.column(i), responses.length, responses.column(count_ - 1 - i));
  }
}

void BlockCorrelator::take(const ConstColumns& readings, const double* watermarks,
                           const double* weighted) noexcept {
  count_ = readings.count;
  groups_ = groups_in(count_);
  readings_.set_zero();
  for (Index i = 0; i < count_; ++i) {
    std::copy_n(readings.column(count_ - 1 - i), readings.length, readings_.column(i));
  }
  unpack(watermarks, count_ + lags_ - 1, watermarks_);
  unpack(weighted, count_ + lags_ - 1, weighted_);
}

template <class Work>
void BlockCorrelator::for_each_piece(const Work& work) const {
  const Index most_inputs = piece_values_.cols() / kPoints;
  for (Index first = 0; first < n_inputs_; first += most_inputs) {
    for (Index group = 0; group < groups_in(lags_); ++group) {
      work(group, first, std::min(most_inputs, n_inputs_ - first));
    }
  }
}

template <class View>
View BlockCorrelator::piece_of(const View& sums, Index group, Index first, Index inputs) const {
  const Index lag = group * kGroup;
  return sums.joined(n_inputs_, lags_)
      .slice(lag, std::min(kGroup, lags_ - lag))
      .rows(first * sums.length, inputs * sums.length);
}

void BlockCorrelator::respond_to_old_sums(const PaddedMatrix& sums) noexcept {
  evaluate(watermarks_, groups_ + groups_in(lags_) - 1, kPoints, kLagrangeBasis, history_values_);
  reading_values_.set_zero();
  for_each_piece([&](Index group, Index first, Index inputs) {
    evaluate_piece(piece_of(sums.in(), group, first, inputs),
                   piece_values_.out().joined(inputs, kPoints));
    for (Index q = 0; q < kPoints; ++q) {
      const Weights history{history_values_.column(group * kPoints + q) + first, 1,
                            kPoints * history_values_.stride()};
      add_product(piece_values_.in().slice(q * inputs, inputs), history,
                  reading_values_.out().slice(q, groups_, kPoints));
    }
  });
  for (Index g = 0; g < groups_; ++g) {
    multiply(reading_values_.in().slice(g * kPoints, kPoints), kPowers.transposed(),
             responses_.out().slice(g * kGroup, kGroup));
  }
}

// Reading j > i had already added y_j w_(j+τ)ᵀ, so response i has y_j·Σ_τ w_(j+τ)·φ_(i+τ) more.
// Along a diagonal the sums share all but one term.
void BlockCorrelator::respond_to_earlier_readings() noexcept {
  const Index ages = count_ + lags_ - 1;
  banded_dot_products(weighted_.in().slice(0, ages), watermarks_.in().slice(0, ages), count_ - 1,
                      overlaps_);
  for (Index gap = 1; gap < count_; ++gap) {
    const auto overlap = [&](Index age) { return overlaps_(age + gap, age); };
    double window = 0.0;
    for (Index age = 0; age < lags_ - 1; ++age) window += overlap(age);
    for (Index i = 0; i + gap < count_; ++i) {
      window += overlap(i + lags_ - 1);
      shares_(i + gap, i) = window;
      window -= overlap(i);
    }
  }
  add_product(readings_.in().slice(0, count_), shares_.weights(),
              responses_.out().slice(0, count_));
}

void BlockCorrelator::update(PaddedMatrix& sums) noexcept {
  evaluate(weighted_, groups_ + groups_in(lags_) - 1, kPoints, kLagrangeBasis, history_values_);
  evaluate(readings_, groups_, kGroup, kPowers, reading_values_);
  for_each_piece([&](Index group, Index first, Index inputs) {
    for (Index q = 0; q < kPoints; ++q) {
      const Weights history{history_values_.column(group * kPoints + q) + first,
                            kPoints * history_values_.stride(), 1};
      multiply(reading_values_.in().slice(q, groups_, kPoints), history,
               piece_values_.out().slice(q * inputs, inputs));
    }
    add_to_piece(piece_values_.in().joined(inputs, kPoints),
                 piece_of(sums.out(), group, first, inputs));
  });
}

}  // namespace physmark::detail
