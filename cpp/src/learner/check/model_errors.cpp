#include "learner/check/model_errors.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "common/products.hpp"
#include "learner/check/symmetric.hpp"

namespace physmark::detail {
namespace {

// The largest singular value of an a × b matrix of unit noise is about √a + √b. An error must
// exceed that by so many standard deviations to count.
constexpr double kErrorMargin = 2.0;

// The probe's lags are judged in bands of this many, which is about an octave.
constexpr Index kBandLags = 4;

Index lags_of(const MarkovEstimate& markov) {
  return markov.parameters.cols() / markov.error.rows();
}

/// R_i z, in column i.
Matrix drives(const ModalModel& model, const Vector& direction) {
  PaddedMatrix out(model.coefficients().rows(), model.order());
  multiply(model.stacked(), Weights::column(direction.data()), out.out().joined(model.order(), 1));
  return out.matrix();
}

/// Each column times the root of the number of lags that it stands for.
Matrix weighted_by_gaps(Matrix columns, std::span<const Index> lags_and_end) {
  for (Index j = 0; j < columns.cols(); ++j) {
    const auto place = static_cast<std::size_t>(j);
    columns.col(j) *= std::sqrt(static_cast<double>(lags_and_end[place + 1] - lags_and_end[place]));
  }
  return columns;
}

}  // namespace

ModelErrors::ModelErrors(const ModalModel& model, Index dead_time, const Vector& direction,
                         const Matrix& explored, const Whitener& noise,
                         const MarkovEstimate& markov, const EchoProbe& probe)
    : dead_time_(dead_time),
      whitening_(noise.factor().matrix().transpose()),
      within_lags_(whitening_.rows()),
      beyond_lags_(whitening_.rows()) {
  const Matrix terms =
      times(times(whitening_, drives(model, direction)), model.expansion().matrix());
  predicted_ = outer(terms, terms);
  weigh_readings(explored);
  compare_correlations(model, direction, markov);
  if (probe.has_data()) compare_probe(model, markov, probe);
}

// The readings hold the noise, the echo of z, and the echo of the exploration.
void ModelErrors::weigh_readings(const Matrix& explored) {
  while_exploring_ = outer(times(whitening_, explored), whitening_);
  const Spectrum spectrum(while_exploring_);
  reading_root_ = spectrum.mapped([](double value) { return std::sqrt(1.0 + value); });
  inverse_reading_root_ =
      spectrum.mapped([](double value) { return 1.0 / std::sqrt(1.0 + value); });
}

void ModelErrors::compare_correlations(const ModalModel& model, const Vector& direction,
                                       const MarkovEstimate& markov) {
  std::vector<Index> lags(static_cast<std::size_t>(lags_of(markov)));
  std::iota(lags.begin(), lags.end(), Index{0});
  const Matrix modelled = model_response(model, direction, lags);
  const Matrix misfit = measured_response(markov, direction, lags) - modelled;
  const double variance = markov.error_along(direction);
  const Matrix errors = above_noise(misfit, variance, kErrorMargin);
  within_lags_.square = outer(errors, errors);
  within_lags_.cross = outer(errors, modelled);
  predicted_tail_ = predicted_ - outer(modelled, modelled);

  // The noise that is not left in the misfit is in the model. That is n lags' worth if the noise
  // is white, and nearly all of it if the noise has the plant's own modes.
  constexpr double kSureShare = 0.8;  // of the expected noise, which is itself an estimate
  const double each_lag = variance * reading_root_.squaredNorm();
  const double all_lags = kSureShare * each_lag * static_cast<double>(lags.size());
  fitted_noise_ =
      std::max(all_lags - misfit.squaredNorm(), each_lag * static_cast<double>(model.order()));
}

void ModelErrors::compare_probe(const ModalModel& model, const MarkovEstimate& markov,
                                const EchoProbe& probe) {
  const std::span<const Index> lags = probe.lags();
  const Vector direction = probe.direction();
  const Matrix probed = times(whitening_, probe.responses());
  const Index first_beyond = std::min(
      std::lower_bound(lags.begin(), lags.end(), lags_of(markov)) - lags.begin(), EchoProbe::kLags);
  bool echo_lasts = false;
  for (Index first = 0, count = 0; first < EchoProbe::kLags; first += count) {
    const bool beyond = first >= first_beyond;
    count = std::min(kBandLags, (beyond ? EchoProbe::kLags : first_beyond) - first);
    const auto edges =
        lags.subspan(static_cast<std::size_t>(first), static_cast<std::size_t>(count + 1));
    const auto band = edges.first(edges.size() - 1);
    const Matrix expected = beyond ? model_response(model, direction, band)
                                   : measured_response(markov, direction, band);
    const double variance = probe.error() + (beyond ? 0.0 : markov.error_along(direction));
    const Matrix measured = probed.middleCols(first, count);
    // Where the last band still had an echo, an error is no surprise, and needs no margin.
    const double margin = beyond && echo_lasts ? 0.0 : kErrorMargin;
    const Matrix errors =
        weighted_by_gaps(above_noise(measured - expected, variance, margin), edges);
    echo_lasts = above_noise(measured, probe.error(), margin).squaredNorm() > 0.0;
    if (beyond) {
      beyond_lags_.square += outer(errors, errors);
      beyond_lags_.cross += outer(errors, weighted_by_gaps(expected, edges));
    } else {
      change_ += errors.squaredNorm();
    }
  }
}

double ModelErrors::doubtful_echo(const ModalModel& model, const MarkovEstimate& markov,
                                  double exploration) const {
  std::vector<Index> lags(static_cast<std::size_t>(lags_of(markov)));
  std::iota(lags.begin(), lags.end(), Index{0});
  const double noise = exploration * markov.error.trace() * static_cast<double>(lags.size());
  Matrix missed = -noise * times(reading_root_, reading_root_);
  Matrix inferred = while_exploring_ - predicted_;
  for (Index input = 0; input < markov.error.rows(); ++input) {
    const Vector probe = std::sqrt(exploration) * Vector::Unit(markov.error.rows(), input);
    const Matrix modelled = model_response(model, probe, lags);
    const Matrix misfit = measured_response(markov, probe, lags) - modelled;
    missed += outer(misfit, misfit);
    inferred -= outer(modelled, modelled);
  }
  // A third of what it infers is doubted, or all of it if the probe shows it clearly wrong there.
  constexpr double kClearErrorShare = 0.04;  // of the echo's energy
  const bool wrong = beyond_lags_.square.trace() > kClearErrorShare * predicted_.trace();
  const double doubt = wrong ? 1.0 : 1.0 / 3.0;
  return Spectrum(missed + doubt * inferred).values.maxCoeff();
}

Matrix ModelErrors::model_response(const ModalModel& model, const Vector& direction,
                                   std::span<const Index> lags) const {
  Matrix modes(model.order(), std::ssize(lags));
  for (Index j = 0; j < modes.cols(); ++j) {
    const Index age = lags[static_cast<std::size_t>(j)] - dead_time_;
    for (Index i = 0; i < modes.rows(); ++i) {
      const std::complex<double> pole = model.poles()[i];
      const std::complex<double> power = age < 0 ? 0.0 : integer_power(pole, age);
      modes(i, j) = pole.imag() < 0.0 ? power.imag() : power.real();
    }
  }
  return times(times(whitening_, drives(model, direction)), modes);
}

Matrix ModelErrors::measured_response(const MarkovEstimate& markov, const Vector& direction,
                                      std::span<const Index> lags) const {
  PaddedMatrix response(whitening_.rows(), std::ssize(lags));
  for (Index j = 0; j < response.cols(); ++j) {
    const Index first = lags[static_cast<std::size_t>(j)] * direction.size();
    multiply(markov.parameters.in().slice(first, direction.size()),
             Weights::column(direction.data()), response.out().slice(j, 1));
  }
  return times(whitening_, response.matrix());
}

/// The part of `errors` that noise cannot explain, if each column's noise has `variance` times the
/// readings' covariance. It keeps the directions that stand out, less the noise's energy in them.
Matrix ModelErrors::above_noise(const Matrix& errors, double variance, double margin) const {
  const Matrix even = times(inverse_reading_root_, errors);
  const auto columns = static_cast<double>(errors.cols());
  const double largest =
      std::sqrt(static_cast<double>(errors.rows())) + std::sqrt(columns) + margin;
  const auto kept = [&](double energy) {
    return energy > variance * largest * largest ? std::sqrt(1.0 - variance * columns / energy)
                                                 : 0.0;
  };
  // The singular vectors of either side give the same result, and the shorter side is quicker.
  if (even.rows() <= even.cols()) {
    return times(reading_root_, times(Spectrum(outer(even, even)).mapped(kept), even));
  }
  const Matrix transposed = even.transpose();
  return times(errors, Spectrum(outer(transposed, transposed)).mapped(kept));
}

}  // namespace physmark::detail
