#include "learner/automatic/automatic_engine.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "common/products.hpp"
#include "learner/recency.hpp"

namespace physmark::detail {
namespace {

// A residual is learned from up to this mean square, in units of the noise, beyond the echo's own.
// One spike would otherwise outweigh a long run.
constexpr double kLargestLearnedSquare = 100.0;

// With at least this many outputs, as many readings enter the noise's means in one product. Part of
// the checkpoint format.
constexpr Index kNoiseBatch = 24;

// A design is out of date if the soft start has since found an input so many times dearer. The
// refit itself may have made one up to four times cheaper.
constexpr double kOutdatingCost = 8.0;

double squared_length(const PaddedMatrix& columns, Index col) {
  return dot(columns.column(col), columns.column(col), columns.stride());
}

/// The size of a reading that would cost the whole budget in its dearest channel.
double reading_size(const LearnerSettings& settings) {
  return std::sqrt(settings.budget / settings.cost.diagonal().head(settings.n_outputs).maxCoeff());
}

}  // namespace

AutomaticEngine::AutomaticEngine(LearnerSettings settings, std::optional<std::uint64_t> seed)
    : settings_(std::move(settings)),
      gate_(settings_.n_outputs, reading_size(settings_)),
      noise_(settings_.n_outputs, settings_.memory),
      record_(settings_),
      refit_(settings_, record_),
      solution_(settings_),
      soft_start_(settings_),
      change_test_(static_cast<double>(settings_.n_outputs)),
      random_(seed, Stream::watermark),
      probe_(settings_),
      learning_tally_(settings_.memory),
      frozen_tally_(settings_.memory),
      reading_(settings_.n_outputs, 1),
      parts_(settings_.n_outputs, 2),
      whitened_(parts_),
      normals_(settings_.n_inputs, 1),
      watermark_(normals_),
      weighted_(normals_),
      input_sums_(settings_.n_inputs, settings_.n_inputs),
      waiting_readings_(settings_.n_outputs, settings_.n_outputs < kNoiseBatch ? 1 : kNoiseBatch),
      waiting_residuals_(waiting_readings_) {
  if (settings_.center) operating_point_.emplace(settings_.n_outputs, settings_.memory);
  // A step of silence, so that the probe's blocks and the record's never end together.
  probe_.add_watermark(weighted_.column(0), weighted_.column(0));
}

std::span<const double> AutomaticEngine::step(std::span<const double> y) noexcept {
  ++steps_;
  const bool usable = screen(y);
  if (usable && !starting()) test();
  if (!frozen_) learn(usable);
  draw_watermark();
  if (!frozen_) refit_.advance(record_, solution_, probe_.ended_block() || record_.filled() == 0);
  return {watermark_.column(0), static_cast<std::size_t>(settings_.n_inputs)};
}

/// Sets the reading and its residual, if it can be used.
bool AutomaticEngine::screen(std::span<const double> y) noexcept {
  if (operating_point_) {
    if (!operating_point_->known()) {
      if (!operating_point_->collect(y)) gate_.note_skipped();
      return false;
    }
    y = operating_point_->deviation(y);
  }
  const ReadingGate::Verdict verdict = gate_.judge(y);
  if (verdict == ReadingGate::Verdict::start_over && !frozen_) {
    if (operating_point_) operating_point_->forget();
    start_over();
  }
  if (verdict != ReadingGate::Verdict::use) return false;
  for (Index i = 0; i < settings_.n_outputs; ++i) {
    reading_(i, 0) = y[static_cast<std::size_t>(i)];
    parts_(i, 0) = reading_(i, 0) - parts_(i, 1);
  }
  return true;
}

void AutomaticEngine::test() noexcept {
  multiply_lower(solution_.noise.whitening.in(), parts_.weights(), whitened_.out());
  const double statistic = squared_length(whitened_, 0) -
                           replay().readings.squared_norm(reading_.column(0)) -
                           (frozen_ ? 0.0 : solution_.bias);
  if (!std::isfinite(statistic)) return;
  statistic_ = statistic;
  (frozen_ ? frozen_tally_ : learning_tally_).add(statistic);
}

void AutomaticEngine::learn(bool usable) noexcept {
  ++fit_age_;
  if (usable && !learn_reading()) {
    start_over();
    usable = false;
  }
  const PaddedMatrix& recorded = records_residuals() ? parts_ : reading_;
  if (record_.add_reading(usable ? recorded.column(0) : nullptr)) end_block();
}

// A prediction that is half noise takes nothing off the readings' variance.
bool AutomaticEngine::records_residuals() const {
  return !starting() && solution_.prediction_noise < 0.5;
}

/// Returns false if the plant has clearly changed, or settled somewhere new.
bool AutomaticEngine::learn_reading() noexcept {
  if (starting()) {
    if (operating_point_ && operating_point_->learn()) return false;
  } else {
    const double residual = squared_length(whitened_, 0);
    const double echo = squared_length(whitened_, 1);
    if (!std::isfinite(residual + echo)) return false;
    const double largest = kLargestLearnedSquare * static_cast<double>(settings_.n_outputs) + echo;
    const double kept = residual > largest ? std::sqrt(largest / residual) : 1.0;
    for (Index i = 0; kept < 1.0 && i < settings_.n_outputs; ++i) {
      parts_(i, 0) *= kept;
      reading_(i, 0) = parts_(i, 0) + parts_(i, 1);
    }
    const double cross = dot(whitened_.column(0), whitened_.column(1), whitened_.stride());
    if (change_test_.add(
            {.residual = std::min(residual, largest),
             .cross = kept * cross,
             .echo = echo,
             .noise_share = solution_.prediction_noise,
             .duration = solution_.duration,
             .readings = static_cast<double>(std::min(readings_, settings_.memory))})) {
      return false;
    }
    // The echo must stay out of the mean, since it can be far larger than a sensor's noise.
    if (operating_point_) {
      operating_point_->follow(parts_.column(0), recency_gain(readings_ + 1, settings_.memory));
    }
  }

  for (Index i = 0; i < reading_.stride(); i += Lane::kWidth) {
    Lane::load(parts_.column(0) + i).store(waiting_residuals_.column(waiting_) + i);
    Lane::load(reading_.column(0) + i).store(waiting_readings_.column(waiting_) + i);
  }
  ++readings_;
  if (++waiting_ == waiting_readings_.cols()) update_noise();
  probe_.add_reading(reading_);
  ++block_readings_;
  if (starting()) {
    for (Index j = 0; j < settings_.n_inputs; ++j) {
      input_sums_(j, j) += soft_start_.deviations()[j] * soft_start_.deviations()[j];
    }
    soft_start_.add(reading_.column(0), watermark_.column(0), noise_.direct());
  }
  return true;
}

// At half the count, the k-th reading is weighted by k⁵. Where the echo is far above the noise, the
// residual is mostly the model's error, and older models' errors would inflate 𝒲.
void AutomaticEngine::update_noise() noexcept {
  noise_.add_residuals(waiting_residuals_.out(), waiting_readings_.out(),
                       (readings_ - static_cast<std::uint64_t>(waiting_)) / 2);
  waiting_ = 0;
}

void AutomaticEngine::end_block() noexcept {
  if (!starting()) {
    input_sums_.assign(solution_.watermark.covariance, static_cast<double>(block_readings_));
  }
  auto recorded = Refit::Recorded::readings;
  if (records_residuals()) {
    recorded = refit_.draft().valid ? Refit::Recorded::residuals_of_draft
                                    : Refit::Recorded::residuals_of_solution;
  }
  if (refit_.draft().valid) {
    const auto assumed = refit_.design().input_costs().array();
    if (starting() && (soft_start_.input_costs().array() > kOutdatingCost * assumed).any()) {
      refit_.draft().sets_watermark = false;
    }
    std::swap(solution_, refit_.draft());
    fit_age_ = 0;
  }

  refit_.start(input_sums_, block_readings_, recorded);
  steps_since_asking_ += static_cast<std::uint64_t>(record_.block());
  if (block_readings_ > 0 && (starting() || steps_since_asking_ >= settings_.refit_every)) {
    if (starting()) refit_.design().assume(soft_start_.input_costs());
    refit_.ask_for_fit(noise_, !starting() || 2 * soft_start_.steps_at_top() >= record_.block());
    steps_since_asking_ = 0;
  }
  input_sums_.set_zero();
  block_readings_ = 0;
}

void AutomaticEngine::start_over() noexcept {
  if (starting()) {
    soft_start_.forget_readings();
  } else {
    soft_start_.restart(refit_.design().input_costs());
    if (operating_point_) operating_point_->forget();
    ++restarts_;
  }
  record_.forget();
  refit_.forget();
  noise_.forget();
  change_test_.forget();
  probe_.forget();
  learning_tally_.forget();
  solution_.valid = false;
  parts_.set_zero();
  input_sums_.set_zero();
  block_readings_ = 0;
  readings_ = 0;
  waiting_ = 0;
}

// A model from the soft start is mostly noise, which a watermark that has grown since would
// magnify.
void AutomaticEngine::predict() noexcept {
  if (!starting()) solution_.model.predict(parts_.out().slice(1, 1));
}

void AutomaticEngine::freeze() noexcept {
  frozen_ = true;
  predict();
}

void AutomaticEngine::draw_watermark() noexcept {
  const Index n_inputs = settings_.n_inputs;
  if (starting()) {
    random_.fill_normal({normals_.column(0), static_cast<std::size_t>(n_inputs)});
    for (Index j = 0; j < n_inputs; ++j) {
      watermark_(j, 0) = soft_start_.deviations()[j] * normals_(j, 0);
      weighted_(j, 0) = 0.0;
    }
  } else if (frozen_) {
    random_.fill_normal({normals_.column(0), 1});
    watermark_.assign(solution_.direction, normals_(0, 0));
  } else {
    random_.fill_normal({normals_.column(0), static_cast<std::size_t>(n_inputs)});
    multiply_lower(solution_.watermark_root.in(), normals_.weights(), watermark_.out());
    multiply_upper(solution_.watermark.whitener.factor().in(), normals_.weights(), weighted_.out());
  }

  if (!frozen_) {
    record_.add_watermark(watermark_.column(0));
    // The probe follows no direction while the soft start lasts.
    probe_.add_watermark((starting() ? weighted_ : solution_.direction).column(0),
                         weighted_.column(0));
  }
  if (solution_.valid) solution_.model.add_watermark(watermark_.column(0));
  predict();
}

}  // namespace physmark::detail
