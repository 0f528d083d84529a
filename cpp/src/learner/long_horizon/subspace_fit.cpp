#include "learner/long_horizon/subspace_fit.hpp"

#include <algorithm>
#include <cmath>

#include "common/products.hpp"
#include "learner/orthonormalize.hpp"
#include "learner/settings.hpp"

namespace physmark::detail {
namespace {

// Keeps the Gram matrix within 8 MB. Longer responses give more columns instead.
// Part of the checkpoint format.
constexpr Index kMostHankelRows = 1024;

// A lag counts as response if its energy is this multiple of the noise's.
constexpr double kLeastLagEnergy = 2.0;

// Each shrinks the error by the squared ratio of the singular values on either side of the n-th.
constexpr int kSubspaceIterations = 8;

constexpr Index hankel_rows(Index length) { return std::min(length / 2 + 1, kMostHankelRows); }

}  // namespace

SubspaceFit::SubspaceFit(Index order, Index lags, Index n_responses)
    : lags_(lags),
      gram_(hankel_rows(lags), hankel_rows(lags)),
      basis_(hankel_rows(lags), order),
      product_(basis_),
      response_(lags + Lane::kWidth, 1),
      ends_(hankel_rows(lags), 2 * n_responses),
      signed_ends_(ends_),
      shift_(order, order),
      eigenvalues_(order),
      poles_(order) {}

bool SubspaceFit::fit(const PaddedMatrix& responses, double noise_variance) noexcept {
  cut_off(responses, noise_variance);
  form_gram(responses);
  follow_subspace();
  solve_shift();
  if (!eigenvalues_.solve(shift_, poles_)) return false;
  for (Index i = 0; i < poles_.size(); ++i) poles_.set(i, damped(poles_[i]));
  poles_.pair_conjugates();
  return poles_.stable();
}

// The response ends where its energy in excess of the noise stops growing. Twice that is kept, so
// that each column of the Hankel matrix can hold all of it.
void SubspaceFit::cut_off(const PaddedMatrix& responses, double noise_variance) noexcept {
  const double noise = noise_variance * static_cast<double>(responses.cols());  // of one lag
  double excess = 0.0;
  double most_excess = 0.0;
  Index end = 0;
  for (Index lag = 0; lag < lags_; ++lag) {
    excess += responses.matrix().row(lag).squaredNorm() - kLeastLagEnergy * noise;
    if (excess > most_excess) {
      most_excess = excess;
      end = lag + 1;
    }
  }
  length_ = std::min(2 * std::max(end, 2 * poles_.size()), lags_);
  rows_ = hankel_rows(length_);
  const double all_noise = noise * static_cast<double>(length_);
  const double energy = responses.matrix().topRows(length_).squaredNorm();
  noise_share_ = energy > all_noise ? all_noise / energy : 1.0;
}

// Entry (i + 1, j + 1) is entry (i, j) with one product brought in and one dropped, so only the
// first column takes a whole sum.
void SubspaceFit::form_gram(const PaddedMatrix& responses) noexcept {
  const Index count = responses.cols();
  const Index shifts = length_ - rows_ + 1;
  const Index height = padded(rows_);
  const Columns first_column = gram_.out().slice(0, 1).rows(0, height);
  std::fill_n(first_column.data, height, 0.0);
  ends_.set_zero();
  for (Index k = 0; k < count; ++k) {
    const double* response = response_.column(0);
    std::copy_n(responses.column(k), length_, response_.column(0));
    add_product({response, height, shifts, 1}, Weights::column(response), first_column);
    std::copy_n(response + shifts, rows_ - 1, ends_.column(k) + 1);
    std::copy_n(response, rows_ - 1, ends_.column(count + k) + 1);
  }
  std::fill(first_column.data + rows_, first_column.data + height, 0.0);

  signed_ends_.assign(ends_);
  signed_ends_.matrix().rightCols(count) *= -1.0;
  multiply(ends_.in().rows(0, height), signed_ends_.weights().from_row(1).transposed(),
           gram_.out().slice(1, rows_ - 1).rows(0, height));
  for (Index j = 1; j < rows_; ++j) {
    gram_(0, j) = gram_(j, 0);
    Eigen::Map<Vector>(gram_.column(j) + 1, rows_ - 1) +=
        Eigen::Map<const Vector>(gram_.column(j - 1), rows_ - 1);
  }
}

void SubspaceFit::follow_subspace() noexcept {
  const Index height = padded(rows_);
  perturb(basis_.out(), rows_);
  product_.set_zero();
  for (int iteration = 0; iteration < kSubspaceIterations; ++iteration) {
    multiply(gram_.in().slice(0, rows_).rows(0, height), basis_.weights(),
             product_.out().rows(0, height));
    orthonormalize(product_.out().rows(0, height));
    basis_.assign(product_);
  }
}

// Least squares for U[:−1]·F = U[1:]. With u the last row of U, the normal matrix is I − uᵀu, whose
// inverse is I + uᵀu / (1 − uuᵀ).
void SubspaceFit::solve_shift() noexcept {
  constexpr double kLeastRemainder = 1e-12;
  const auto last_row = basis_.matrix().row(rows_ - 1);
  const double remainder = std::max(1.0 - last_row.squaredNorm(), kLeastRemainder);
  for (Index j = 0; j < shift_.cols(); ++j) {
    double along = 0.0;
    for (Index i = 0; i < shift_.rows(); ++i) {
      shift_(i, j) = dot(basis_.column(i), basis_.column(j) + 1, rows_ - 1);
      along += last_row[i] * shift_(i, j);
    }
    for (Index i = 0; i < shift_.rows(); ++i) shift_(i, j) += last_row[i] * along / remainder;
  }
}

// A mode's energy is inverse to its rate of decay, so a rate that noise has made too small does far
// more harm than one that is too large. Over the responses' length, their size is known to within
// the root of the noise's share. No mode may outlast the watermarks that are kept to drive it.
std::complex<double> SubspaceFit::damped(std::complex<double> pole) const noexcept {
  const double modulus = std::abs(pole);
  if (modulus == 0.0) return pole;
  const double uncertainty = std::sqrt(noise_share_) / static_cast<double>(length_);
  const double least = 1.0 / static_cast<double>(LearnerSettings::kHistoryInLags * lags_);
  const double decay = std::max(std::hypot(std::log(modulus), uncertainty), least);
  return pole / modulus * std::exp(-decay);
}

}  // namespace physmark::detail
