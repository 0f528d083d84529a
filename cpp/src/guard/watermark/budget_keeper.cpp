#include "guard/watermark/budget_keeper.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "common/cautious_start.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {
namespace {

/// The most that the true cost may be at first, in budgets. The manual promises it.
constexpr double kEarlyBudgetAllowance = 2.0;
/// The same later on.
constexpr double kBudgetAllowance = 1.1;
/// The rows for which the first of those holds, and the watermark may grow with no echo. Derived:
/// the next redesign then falls before step 1,000.
constexpr double kEarlyRows = 600.0;
/// The standard errors of the cost that the allowance must cover, and by which a cost must stand
/// out to be believed. This and the next seven are fitted on random plants under a budget.
constexpr double kSpendErrors = 2.0;
/// The same for the long meter, which has several horizons.
constexpr double kMeterErrors = 2.5;
/// The same for a first echo, or a rise of the plant's gain, which are looked for far more often.
constexpr double kClearErrors = 4.0;
/// The most that the watermark's power grows at a time, while it is finding its size (ratio).
constexpr double kQuickGrowth = 6.0;
/// The same once it has, or while no echo shows: that may be on its way through a dead time.
constexpr double kSlowGrowth = 1.4;
/// The cautious first watermark's first stage over its last (ratio of powers): five stages below.
constexpr double kFirstProbe = 1.0 / 7776;
/// The frames that a new design runs before the next fit.
constexpr double kFramesOnNewDesign = 48.0;
/// The least share of the budget that explores all the inputs.
constexpr double kLeastExploring = 0.02;
/// The same while channels are watched, or the plant may have changed. Fitted with them.
constexpr double kWideExploring = 0.15;
/// The factor on an answer that is too slow to have shown yet. Fitted on chains of masses.
constexpr double kSlowAnswerMargin = 1.25;
/// The most that an answer costs, over what the frames' means show. Derived: a mean keeps at least
/// half of a pulse that straddles two frames, and ringing adds to what it hides.
constexpr double kMostHiddenCost = 3.0;
/// The spend above which a rise of the gain drops the rows, in budgets.
constexpr double kRisenSpend = 1.3;
/// The frames after a first sign of such a rise in which no second is looked for.
constexpr double kLongestSpell = 256.0;
/// The most lags that the cost is measured over. Derived: they hold 98% of the cost of a time
/// constant of 1,000 frames.
constexpr Index kLongLags = 2048;

/// So many that a frame's correlations take about as long as the rest of its work.
Index affordable_lags(const Shape& shape) {
  const Index products = std::max(8 * kLongLags, 2 * shape.work_per_step());
  return std::min(kLongLags, products / (shape.outputs * shape.inputs));
}

bool shows_clear_echo(const ArxModel& model, Index inputs) {
  const auto weights = static_cast<double>(model.channels() * inputs * model.lags);
  return (1.0 - model.shrinkage) * (1.0 + kClearErrors * std::sqrt(2.0 / weights)) < 1.0;
}

}  // namespace

Index BudgetKeeper::saved_size(const Shape& shape) {
  return CostMeter::saved_size(shape, affordable_lags(shape));
}

BudgetKeeper::BudgetKeeper(const Shape& shape, double budget, Matrix cost)
    : shape_(shape),
      budget_(budget),
      cost_(std::move(cost), shape.outputs),
      design_(shape.inputs, shape.lags),
      last_signals_(Vector::Zero(shape.outputs + shape.inputs)),
      weighed_signals_(shape.outputs),
      long_meter_(shape, affordable_lags(shape), kCandidateMemory),
      quick_meter_(shape, std::min(affordable_lags(shape), 2 * CostMeter::kSlice),
                   1.0 / kLevelRate),
      estimate_(shape),
      response_(shape),
      colour_design_(shape.lags),
      draft_(design_),
      answer_(design_.spread),
      safe_cost_(answer_),
      detection_(answer_),
      whitener_(shape.inputs),
      designer_(shape.inputs) {}

double BudgetKeeper::rows_needed() const {
  return 4.0 * square(3.0 / (kBudgetAllowance - 1.0)) * estimate_.base_cost() / budget_;
}

bool BudgetKeeper::settled() const { return frames_on_design_ >= kFramesOnNewDesign; }

void BudgetKeeper::put_in_force(WatermarkSource& source, bool anew) noexcept {
  if (!std::exchange(changed_, false) && !anew) return;
  Mix& mix = source.mix() = design_;
  mix.limit_to(source.amplitude());
  // The cap may undo a balance between the inputs that kept the cost low.
  const double balance = design_.weigh(safe_cost_) / mix.weigh(safe_cost_);
  if (balance > 0.0 && balance < 1.0) mix.scale_power(balance);
}

void BudgetKeeper::set_hold(Index hold, bool in_use) noexcept {
  const double ratio = static_cast<double>(hold) / std::exchange(hold_, static_cast<double>(hold));
  const bool undoes = std::exchange(carried_over_, in_use);
  spread_cost_ = spread_age_ = least_base_cost_ = calm_size_ = 0.0;
  hidden_ = 1.0;
  forget_meters();
  design_.colour.setUnit(0);
  early_ = !in_use;
  if (early_) {
    resize(0.0);
    probe();
    return;
  }
  // The cost of the plant's answer grows at most in proportion to the hold.
  const double growth = ratio < 1.0 && !undoes ? 1.0 : ratio;
  const double factor = 1.0 / (own_share_ + response_share() * growth);
  own_share_ *= factor;
  resize(factor);
}

void BudgetKeeper::add_spread(const Vector& variances) noexcept {
  // A wild value must not hold the watermark down for long.
  const double sample = std::min(cost().diagonal().head(shape_.outputs).dot(variances),
                                 square(kJumpTolerance) * estimate_.base_cost());
  if (sample > 0.0) exponential_average(spread_cost_, sample, young_rate(spread_age_, kScaleRate));
}

bool BudgetKeeper::add_frame(const Frame& frame, std::span<const double> signals, double weight,
                             const Tracker* learner, const Mix& mix) noexcept {
  frames_on_design_ += 1.0;
  const auto given = Vector::Map(signals.data(), last_signals_.size());
  last_signals_ = given.array().isNaN().select(last_signals_, given / std::sqrt(budget_));
  weighed_signals_.noalias() = cost_.root.lazyProduct(last_signals_);
  const auto metered = [&](CostMeter& meter, double row_weight, double errors, double allowed) {
    if (!meter.add(weighed_signals_, frame.watermarks.stakes().last(1), row_weight)) return 0.0;
    const double own = size_of(mix) / budget_;
    const auto answer = meter.find(mix, std::max(allowed - own, 0.0) / hidden_, errors).answer;
    return answer ? own + hidden_ * answer->cost : 0.0;
  };
  const auto shrink = [&](double spend) { resize(size_of(mix) / size_of(design_) / spend); };
  if (in_force("long cost meter")) {
    const double spend = metered(long_meter_, weight, kMeterErrors, kBudgetAllowance);
    if (spend > kBudgetAllowance) shrink(spend);
  }
  // A rise must show again in later frames, since a short loud spell looks the same.
  since_sighting_ += 1.0;
  if (learner == nullptr || since_sighting_ < kLongestSpell) return false;
  const double spend = std::max(
      in_force("quick cost meter") ? metered(quick_meter_, 1.0, kClearErrors, kRisenSpend) : 0.0,
      in_force("rise of the echo") ? spend_by_echo(*learner, mix) : 0.0);
  if (!(spend > kRisenSpend && spend < kLargestValue)) return false;
  rise_ = {};
  quick_meter_.forget();
  if (std::exchange(since_sighting_, 0.0) > kLongestSpell + 2.0 / kScaleRate) return false;
  shrink(spend);
  since_sighting_ = kInfinity;
  model_rows_ = 0.0;
  early_ = false;
  forget_meters();
  return true;
}

void BudgetKeeper::forget_meters() noexcept {
  long_meter_.forget();
  quick_meter_.forget();
  measured_ = false;
}

/// The standard error comes from the samples themselves, so a burst of noise is no evidence.
double BudgetKeeper::spend_by_echo(const Tracker& learner, const Mix& mix) noexcept {
  if (learner.just_adopted()) rise_ = {};
  const double shrinkage = learner.model().shrinkage;
  // A young model has too few lags for the whole echo.
  const bool known = learner.model().rows == model_rows_ && model_rows_ > kEarlyRows;
  if (!known || !learner.echo().measured || shrinkage == 0.0) return 0.0;
  const double fitted = learner.echo().expected / shrinkage;
  const double excess = fitted * (learner.echo().output - fitted);
  exponential_average(rise_.excess, excess, kScaleRate);
  exponential_average(rise_.squares, square(excess), 2.0 * kScaleRate);
  exponential_average(rise_.energy, square(fitted), kScaleRate);
  if (!(rise_.excess > kClearErrors * std::sqrt(0.5 * kScaleRate * rise_.squares))) return 0.0;
  const double growth = square(1.0 + rise_.excess / rise_.energy) / shrinkage;
  return size_of(mix) / budget_ * (1.0 + growth * response_share() / own_share_);
}

void BudgetKeeper::resize(double factor) noexcept {
  design_.scale_power(factor);
  changed_ = true;
}

void BudgetKeeper::explore() noexcept {
  design_.exploring = std::max(design_.exploring, kWideExploring);
  changed_ = true;
}

bool BudgetKeeper::probe() noexcept {
  const double share = kCautiousSpend * budget_ / static_cast<double>(shape_.inputs);
  draft_.direction.setZero();
  draft_.spread.setZero();
  draft_.colour.setUnit(0);
  draft_.exploring = 1.0;
  for (Index j = 0; j < shape_.inputs; ++j) {
    const double own_cost = cost()(shape_.outputs + j, shape_.outputs + j);
    draft_.spread(j, j) =
        std::sqrt(share / assumed_input_cost(own_cost, estimate_.base_cost(), budget_, hold_));
  }
  const double stage = size_of(design_) / size_of(draft_);
  if (!(2.0 * stage < 1.0)) return false;
  draft_.scale_power(stage > 0.0 ? std::min(kQuickGrowth * stage, 1.0) : kFirstProbe);
  commit_draft();
  frames_on_design_ = 0.0;
  return true;
}

void BudgetKeeper::set_known(const ArxFit& fit, const Matrix& cost_matrix) noexcept {
  response_.start(false);
  while (response_.advance(fit, cost_, kCallWork) == ModelResponse::Progress::running) {
  }
  draft_ = design_;
  draft_.exploring = kLeastExploring;
  response_.echo().write_for(draft_.colour, detection_);
  safe_cost_ = cost_matrix;
  if (solve_for_draft()) commit_draft();
  own_share_ = size_of(design_) / budget_;
}

void BudgetKeeper::start(const ArxModel& model, const Gram& gram, Freedom freedom, Index paths,
                         bool all_echoes_found) noexcept {
  phase_ = Phase::idle;
  carried_over_ &= !all_echoes_found;
  if (carried_over_) return;
  const double last_base = estimate_.base_cost();
  estimate_.measure(gram, cost(), model.lags);
  const double base = estimate_.base_cost();
  // Readings that were far louder may have been of another scale, and so their answer too. If that
  // explains all that the watermark has lost, it returns to its size.
  if (last_base > kBurstVarianceRatio * base && in_force("end of a loud spell")) {
    forget_meters();
    const double lost = model_rows_ > 0.0 ? calm_size_ / size_of(design_) : 0.0;
    if (lost > 1.0 && lost * base < kBurstVarianceRatio * last_base) return resize(lost);
  }
  early_ &= gram.effective_rows() < kEarlyRows;
  if (early_ && freedom == Freedom::full && !shows_clear_echo(model, shape_.inputs) && probe())
    return;
  freedom_ = freedom;
  // Such readings shrink the watermark, which must be able to grow back with no proof.
  if (freedom != Freedom::full && (freedom != Freedom::size || calm_size_ == 0.0)) {
    least_base_cost_ = calm_size_ == 0.0 ? base : std::min(least_base_cost_, base);
    if (base <= kBurstVarianceRatio * least_base_cost_) calm_size_ = size_of(design_);
  }
  hidden_ = spread_cost_ > 0.0 ? std::min(1.0 + spread_cost_ / base, kMostHiddenCost) : 1.0;
  paths_ = static_cast<double>(paths);
  response_.start(freedom != Freedom::full || design_.colour[0] != 1.0);
  phase_ = Phase::response;
}

bool BudgetKeeper::advance(const ArxFit& fit, Index allowance) noexcept {
  const ArxModel& model = fit.result();
  frames_on_design_ = 0.0;
  if (phase_ == Phase::response) {
    const auto progress = response_.advance(fit, cost_, allowance);
    if (progress == ModelResponse::Progress::diverged) phase_ = Phase::idle;
    if (progress == ModelResponse::Progress::done) phase_ = Phase::colour;
  } else if (phase_ == Phase::colour) {
    draft_ = design_;
    // Only a model that has proved its echo, and accounts for the cost, knows enough of the
    // spectrum.
    const bool known = !early_ && freedom_ != Freedom::full && freedom_ != Freedom::size &&
                       !measured_ && in_force("colour");
    const double own = std::min(design_.weigh_direction(cost_.least) / budget_, 1.0);
    const double error = model.likely_error() * design_.weigh_direction(estimate_.uncertainty());
    const double growth = known ? colour_design_.improve(draft_, response_, own, error) : 1.0;
    for (CostMeter* meter : {&long_meter_, &quick_meter_}) meter->expect(growth);
    phase_ = Phase::design;
  } else if (std::exchange(phase_, Phase::idle) == Phase::design) {
    shape_draft(model);
    draft_.scale_power(room_for_draft(model));
    commit_draft();
    model_rows_ = model.rows;
  }
  return phase_ == Phase::idle;
}

void BudgetKeeper::shape_draft(const ArxModel& model) noexcept {
  response_.cost().write_for(draft_.colour, answer_);
  response_.echo().write_for(draft_.colour, detection_);
  // Estimation error adds to both matrices. Each is taken at its worse bound, to keep the
  // watermark off inputs that merely seem good.
  detection_ -= model.likely_error() * estimate_.uncertainty();
  safe_cost_ =
      cost_.least + answer_ + kSpendErrors * estimate_.base_cost() * estimate_.uncertainty();
  if (freedom_ == Freedom::size || !solve_for_draft()) return;
  // The exploring share is the ratio of the estimation error to the echo, by amplitude.
  const double least = freedom_ == Freedom::gradual ? kWideExploring : kLeastExploring;
  draft_.exploring = std::clamp(std::sqrt((1.0 - model.shrinkage) / model.shrinkage), least, 1.0);
  if (freedom_ == Freedom::gradual && in_force("gradual turn")) limit_turn();
}

bool BudgetKeeper::solve_for_draft() noexcept {
  if (!designer_.solve(detection_, safe_cost_, budget_)) return false;
  whitener_.input().matrix() = safe_cost_;
  whitener_.factorize();
  draft_.direction = designer_.direction();
  draft_.spread =
      std::sqrt(budget_ / static_cast<double>(shape_.inputs)) * whitener_.factor().matrix();
  return true;
}

/// Costs are in budgets here, and sizes are factors on the draft's power.
double BudgetKeeper::room_for_draft(const ArxModel& model) noexcept {
  const Spend modelled = estimate_.of(draft_, draft_.weigh(answer_));
  const double allowed = paths_ * (modelled.cost + modelled.error) / budget_;
  const auto found =
      long_meter_.find(draft_, in_force("long cost meter") ? allowed : kInfinity, kMeterErrors);
  measured_ = found.answer.has_value();
  const auto [cost, error, resolution] = found.answer.value_or(modelled);
  const double scale = hidden_ * (measured_ ? 1.0 : paths_ / budget_);
  const double own = size_of(draft_) / budget_;
  const double spend = own + scale * cost;
  const double margin = scale * (error + resolution);
  const double worst = spend + kSpendErrors * margin;
  own_share_ = std::fmin(own / spend, 1.0);
  double room = 1.0 / (early_ ? std::max(worst / kEarlyBudgetAllowance, spend)
                              : std::max(worst / kBudgetAllowance, spend + margin));

  // Readings that tell far less than the size rests on, being few, loud or in doubt, shrink it only
  // if they clearly must.
  const double present = design_.weigh(safe_cost_) / draft_.weigh(safe_cost_);
  const double kept = std::min(present, size_of(design_) / size_of(draft_));
  const bool poor =
      !early_ && (freedom_ == Freedom::size || present * margin > 2.0 * sized_margin_);
  const bool over = measured_ || present * (spend - kClearErrors * scale * error) > 1.0;
  if (!poor || (room >= kept && model.rows > kEarlyRows))
    sized_margin_ = std::fmin(room * margin, kLargestValue);
  if (poor && !over && in_force("no shrinking for noise")) room = std::max(room, kept);
  if (freedom_ == Freedom::size) {
    // A fit to few rows may miss an answer that has risen.
    const bool regrows = model.rows > kEarlyRows && in_force("regrowth in doubt");
    const double lost = regrows ? calm_size_ / size_of(draft_) : 1.0;
    return std::min(room, std::clamp(lost, 1.0, kQuickGrowth));
  }

  // More may be too slow to have shown yet, and is allowed for as far as the meter leaves room: as
  // many times more again as the model has missed, or as much as the slow noise does. That is only
  // a guess, and must not shrink a watermark that has proved itself.
  const auto room_with = [&](double slow) {
    if (!in_force("assumed slow answer")) return kInfinity;
    return 1.0 / (own + kSlowAnswerMargin * std::min(slow, found.most));
  };
  if (measured_ && found.most < kInfinity) room = std::min(room, room_with(square(cost) / allowed));
  const bool proved = freedom_ != Freedom::full;
  room = std::min(room, std::max(room_with(hold_ * found.slow_guess), proved ? kept : 0.0));
  const bool slow = (proved || model.shrinkage == 0.0) && in_force("slow growth");
  return std::min(room, (slow ? kSlowGrowth : kQuickGrowth) * present);
}

void BudgetKeeper::limit_turn() noexcept {
  // In the metric of the cost. What a turn adds to a channel's echo, or takes from it, is then on
  // average the same share of what exploring gives it.
  const double size = std::sqrt(draft_.weigh_direction(safe_cost_));
  const double old_size = std::sqrt(design_.weigh_direction(safe_cost_));
  const double cosine =
      design_.direction.dot(safe_cost_.lazyProduct(draft_.direction)) / (size * old_size);
  const double share =
      std::sqrt(kWideExploring * design_.exploring / (2.0 - 2.0 * std::abs(cosine)));
  if (!(share < 1.0)) return;
  draft_.direction = share * draft_.direction +
                     std::copysign((1.0 - share) * size / old_size, cosine) * design_.direction;
  draft_.direction *= size / std::sqrt(draft_.weigh_direction(safe_cost_));
}

void BudgetKeeper::commit_draft() noexcept {
  if (!draft_.bounded() || !(draft_.spread.diagonal().minCoeff() > 0.0)) return;
  design_ = draft_;
  changed_ = true;
}

}  // namespace physmark::detail
