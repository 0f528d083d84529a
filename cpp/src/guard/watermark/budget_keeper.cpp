#include "guard/watermark/budget_keeper.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "common/cautious_start.hpp"
#include "guard/averages.hpp"
#include "guard/watermark/slow_cost.hpp"

namespace physmark::detail {
namespace {

/// The most that the true cost may be at first, in budgets. The manual promises it.
constexpr double kEarlyBudgetAllowance = 2.0;
/// The same later on.
constexpr double kBudgetAllowance = 1.1;
/// The rows for which the first of those holds. Derived: the next redesign then falls before step
/// 1,000.
constexpr double kEarlyRows = 600.0;
/// The error of the estimated cost that the memory aims at (share). Derived: a third of the
/// allowance.
constexpr double kSpendRelativeError = 0.03;
/// The standard errors of the cost that the allowance must cover. Fitted on random plants under a
/// budget.
constexpr double kSpendStandardErrors = 2.5;
/// The margin on the cost, in mean estimation errors. Fitted on the same.
constexpr double kCostErrorMargin = 2.0;
/// The most that one redesign may multiply the spend by. Fitted on the same.
constexpr double kLargestSpendGrowth = 10.0;
/// Growth of the cautious first watermark at each stage (ratio of variances). This and the next
/// six are fitted on random plants with input gains of 0.05 to 1,000.
constexpr double kProbeGrowth = 6.0;
/// Its first stage over its last (ratio of variances): five stages below.
constexpr double kFirstProbe = 1.0 / 7776;
/// A watermark above this share of the last stage is not raised.
constexpr double kLastProbeStage = 0.5;
/// The last stage is this many times smaller once the early allowance has ended.
constexpr double kLateProbeDivisor = 3.0;
/// The rows after which probing ends.
constexpr double kProbingRows = 1000.0;
/// The echo that ends probing, in standard errors.
constexpr double kClearEcho = 3.0;
/// The factor on the estimation error while the watermark grows, since the newest rows hold most of
/// it.
constexpr double kGrowingErrorFactor = 1.3;
/// The least share of the budget that explores all the inputs. This and the next four are fitted on
/// random plants under a budget.
constexpr double kLeastExploring = 0.02;
/// The most that one redesign may multiply that share by, so that one poor fit does not undo the
/// focus.
constexpr double kExploringGrowth = 1.25;
/// The least exploring share while channels are watched.
constexpr double kChannelExploring = 0.15;
/// The square of the largest turn of the direction meanwhile, over the exploring share.
constexpr double kTurnShare = 0.15;
/// A new direction is taken if its shrinkage is this share of the present one's.
constexpr double kLeastTurnShrinkage = 0.7;
/// The most that a response costs, over what the frames' means show. Derived: a mean keeps at least
/// half of a pulse that straddles two frames, and ringing adds to what it hides.
constexpr double kMostHiddenCost = 3.0;

/// Whether the fitted echo is three standard errors above its estimation error. While the watermark
/// grows, the newest rows hold most of it, and that error is about a third larger.
bool shows_clear_echo(const ArxModel& model, Index inputs) {
  const auto weights = static_cast<double>(model.channels() * inputs * model.lags);
  return (1.0 - model.shrinkage) * (kGrowingErrorFactor + kClearEcho * std::sqrt(2.0 / weights)) <
         1.0;
}

void scale_spend(Mix& mix, double factor) {
  mix.direction *= std::sqrt(factor);
  mix.spread *= std::sqrt(factor);
}

}  // namespace

BudgetKeeper::BudgetKeeper(const Shape& shape, double budget, Matrix cost, Vector amplitude)
    : shape_(shape),
      budget_(budget),
      amplitude_(std::move(amplitude)),
      response_(shape, std::move(cost)),
      estimate_(shape, response_.cost()),
      slow_(shape),
      long_response_(shape, response_.cost()),
      colour_design_(shape),
      colour_(Vector::Unit(shape.lags, 0)),
      echo_(shape),
      whitener_(shape.inputs),
      safe_cost_(Matrix::Zero(shape.inputs, shape.inputs)),
      detection_(safe_cost_),
      designer_(shape.inputs),
      draft_(shape.inputs, shape.lags) {}

double BudgetKeeper::rows_needed() const {
  return 4.0 / square(kSpendRelativeError) * estimate_.base_cost() / budget_;
}

void BudgetKeeper::set_hold(Index hold) noexcept {
  hold_ = static_cast<double>(hold);
  spread_cost_ = spread_age_ = least_base_cost_ = calm_size_ = sized_for_ = 0.0;
  slow_.set_hold(hold);
  long_response_.forget();
}

void BudgetKeeper::carry_over(Index hold, bool undoes, Mix& mix) noexcept {
  // The cost of the plant's answer grows at most in proportion to the hold.
  const double ratio = static_cast<double>(hold) / hold_;
  const double growth = ratio < 1.0 && !undoes ? 1.0 : ratio;
  const double factor = 1.0 / (1.0 + response_share_ * (growth - 1.0));
  response_share_ *= growth * factor;
  set_hold(hold);
  long_response_.wait_for_signs();
  mix.colour = Vector::Unit(shape_.lags, 0);
  scale_spend(mix, factor);
  mix.limit_to(amplitude_);
}

void BudgetKeeper::add_spread(const Vector& variances) noexcept {
  // A wild value must not hold the watermark down for long.
  const double sample = std::min(cost().diagonal().head(shape_.outputs).dot(variances),
                                 square(kJumpTolerance) * estimate_.base_cost());
  if (sample > 0.0) exponential_average(spread_cost_, sample, young_rate(spread_age_, kScaleRate));
}

void BudgetKeeper::start_probing(Mix& mix) noexcept {
  early_ = true;
  scale_spend(mix, 0.0);
  probe(mix);
}

bool BudgetKeeper::probe(Mix& mix) noexcept {
  const double share = (early_ ? kCautiousSpend : kCautiousSpend / kLateProbeDivisor) * budget_ /
                       static_cast<double>(shape_.inputs);
  draft_.direction.setZero();
  draft_.spread.setZero();
  draft_.colour = Vector::Unit(shape_.lags, 0);
  draft_.exploring = 1.0;
  for (Index j = 0; j < shape_.inputs; ++j) {
    const double own_cost = cost()(shape_.outputs + j, shape_.outputs + j);
    draft_.spread(j, j) =
        std::sqrt(share / assumed_input_cost(own_cost, estimate_.base_cost(), budget_, hold_));
  }
  draft_.limit_to(amplitude_);
  const double stage = size_of(mix) / size_of(draft_);
  if (!(stage < kLastProbeStage)) return false;
  scale_spend(draft_, stage > 0.0 ? std::min(kProbeGrowth * stage, 1.0) : kFirstProbe);
  commit_draft(mix);
  return true;
}

void BudgetKeeper::set_known(const ArxFit& fit, const Matrix& cost_matrix, Mix& mix) noexcept {
  echo_.start();
  while (!echo_.advance(fit.result(), fit.signature(), colour_)) {
  }
  if (!shape_draft(echo_.result(), cost_matrix, kLeastExploring)) return;
  if (draft_.limit_to(amplitude_)) {
    scale_spend(draft_, std::min(1.0, budget_ / draft_.weigh(cost_matrix)));
  }
  commit_draft(mix);
}

void BudgetKeeper::start(const ArxModel& model, const Gram& gram, Freedom freedom, Index paths,
                         Mix& mix) noexcept {
  estimate_.measure_base_cost(gram, cost());
  early_ = gram.effective_rows() < kEarlyRows;
  const bool probing = freedom == Freedom::full && gram.effective_rows() < kProbingRows;
  if (probing && !shows_clear_echo(model, shape_.inputs) && probe(mix)) return;
  freedom_ = freedom;
  note_calm_size(mix);
  if (freedom == Freedom::shrink && regrow_after_loud_spell(mix)) return;
  const double hidden = spread_cost_ > 0.0 ? 1.0 + spread_cost_ / estimate_.base_cost() : 1.0;
  hidden_ = std::min(hidden, kMostHiddenCost);
  paths_ = static_cast<double>(paths);
  colour_ = mix.colour;
  phase_ = Phase::uncertainty;
}

void BudgetKeeper::note_calm_size(const Mix& mix) noexcept {
  const bool first = calm_size_ == 0.0;
  if (freedom_ == Freedom::full || (freedom_ == Freedom::shrink && !first)) return;
  const double base = estimate_.base_cost();
  least_base_cost_ = first ? base : std::min(least_base_cost_, base);
  if (base <= kBurstVarianceRatio * least_base_cost_) calm_size_ = size_of(mix);
}

/// Loud readings shrink the watermark, and once they end its echo may be too weak to prove
/// anything. Readings that may be false can undo that, but cannot make it larger than it was
/// before. Once they are calm, that size stays until the echo is proved: rows from a tiny watermark
/// would only shrink it again.
bool BudgetKeeper::regrow_after_loud_spell(Mix& mix) noexcept {
  sized_for_ = std::max(sized_for_, estimate_.base_cost());
  const double quieter = sized_for_ / estimate_.base_cost();
  if (!(quieter > kBurstVarianceRatio && size_of(mix) > 0.0)) return false;
  const bool calm = estimate_.base_cost() <= kBurstVarianceRatio * least_base_cost_;
  const double lost = std::max(1.0, calm_size_ / size_of(mix));
  scale_spend(mix, calm ? lost : std::min(quieter, lost));
  long_response_.forget();
  if (!calm) note_sized();
  return calm;
}

/// Until the echo is proved, enough of a loud spell is remembered for its end to be noticed.
void BudgetKeeper::note_sized() noexcept {
  const double loud = std::min(sized_for_, square(kBurstVarianceRatio) * least_base_cost_);
  sized_for_ = std::max(estimate_.base_cost(), freedom_ == Freedom::shrink ? loud : 0.0);
}

void BudgetKeeper::note_in_force(const Mix& mix) noexcept {
  const double whole = mix.weigh(response_.result());
  long_response_.expect(mix, whole - size_of(mix), whole - mix.weigh(response_.early_part()));
}

bool BudgetKeeper::advance(const ArxFit& fit, const Gram& gram, Mix& mix,
                           Index allowance) noexcept {
  const ArxModel& model = fit.result();
  switch (std::exchange(phase_, Phase::idle)) {
    case Phase::idle:
      break;
    case Phase::uncertainty:
      estimate_.measure_uncertainty(gram, cost(), model.lags);
      slow_.prepare(gram, cost());
      long_response_.estimate();
      slow_cost_ = slow_.of(mix.direction);
      colour_design_.start();
      phase_ = Phase::colour;
      break;
    case Phase::colour:
      phase_ = choose_colour(fit, gram, mix, allowance) ? Phase::response : Phase::colour;
      if (phase_ == Phase::response) response_.start(colour_);
      break;
    case Phase::response: {
      const auto progress = response_.advance(model, allowance);
      if (progress == ResponseCost::Progress::running) phase_ = Phase::response;
      if (progress == ResponseCost::Progress::done) phase_ = Phase::judge;
      break;
    }
    case Phase::judge:
      phase_ = judge_present(mix) ? Phase::echo : Phase::idle;
      if (!running()) note_in_force(mix);
      echo_.start();
      break;
    case Phase::echo:
      phase_ = echo_.advance(model, fit.signature(), colour_) ? Phase::shape : Phase::echo;
      break;
    case Phase::shape:
      shape(model, mix);
      break;
    case Phase::size:
      size(model, mix);
      note_in_force(mix);
      return true;
  }
  return false;
}

bool BudgetKeeper::choose_colour(const ArxFit& fit, const Gram& gram, const Mix& mix,
                                 Index allowance) noexcept {
  // Only a model that has proved its echo knows enough of the spectrum.
  if (early_ || freedom_ == Freedom::full || freedom_ == Freedom::shrink) return true;
  const ColourDesign::Given given{.model = fit.result(),
                                  .signature = fit.signature(),
                                  .gram = gram,
                                  .cost = cost(),
                                  .direction = mix.direction,
                                  .weight_variance = mix.weigh_direction(estimate_.uncertainty()),
                                  .slow_cost = slow_cost_,
                                  .budget = budget_};
  if (!colour_design_.advance(given, colour_, allowance)) return false;
  estimate_.scale_uncertainty(colour_design_.novelty(colour_));
  return true;
}

void BudgetKeeper::shape(const ArxModel& model, const Mix& mix) noexcept {
  // Estimation error adds to both matrices. Each is taken at its worse bound, to keep the
  // watermark off inputs that merely seem good.
  detection_ = echo_.result() - model.likely_error() * estimate_.uncertainty();
  safe_cost_ =
      response_.result() + kCostErrorMargin * estimate_.base_cost() * estimate_.uncertainty();
  // The exploring share is the ratio of the estimation error to the echo, by amplitude.
  const double doubt = std::sqrt((1.0 - model.shrinkage) / model.shrinkage);
  const double wanted = freedom_ == Freedom::gradual ? std::max(doubt, kChannelExploring) : doubt;
  const double exploring = std::min({wanted, kExploringGrowth * mix.exploring, 1.0});
  if (shape_draft(detection_, safe_cost_, std::max(exploring, kLeastExploring))) {
    phase_ = Phase::size;
  }
}

void BudgetKeeper::size(const ArxModel& model, Mix& mix) noexcept {
  if (freedom_ == Freedom::gradual) limit_turn(mix);
  shrinkage_ = draft_.weigh(detection_) / draft_.weigh(echo_.result());
  if (freedom_ != Freedom::full && !(shrinkage_ > kLeastTurnShrinkage * model.shrinkage)) {
    draft_ = mix;  // too little is known of the new direction: only resize the old one
    draft_.colour = colour_;
    shrinkage_ = model.shrinkage;
  }
  const Spend spend = spend_of(draft_);
  if (spend.total() > 0.0) response_share_ = 1.0 - size_of(draft_) / spend.total();
  const double most = kLargestSpendGrowth * mix.weigh(safe_cost_) / draft_.weigh(safe_cost_);
  scale_spend(draft_, std::min(budget_ / bound(spend), most));
  // The cap may undo a balance between the inputs that kept the cost low.
  if (draft_.limit_to(amplitude_)) {
    scale_spend(draft_, std::min(1.0, budget_ / bound(spend_of(draft_))));
  }
  note_sized();
  commit_draft(mix);
}

Spend BudgetKeeper::spend_of(const Mix& mix) noexcept {
  Spend spend = estimate_.of(mix, response_.result(), paths_ * hidden_);
  // Two views of what the model's lags leave out: one for a response that the plant's noise shares,
  // and one for a response that it does not.
  const double slow =
      ColourDesign::slow_power(mix.colour, shape_.slow_steps()) *
      ((1.0 - mix.exploring) * slow_.of(mix.direction) + mix.exploring * slow_.of(mix.spread));
  const double factor = long_response_.factor();
  const double measured = hidden_ * factor * (mix.weigh(response_.result()) - spend.fixed);
  spend.fixed += std::max(slow, factor > 1.0 ? measured - spend.response : 0.0);
  return spend;
}

double BudgetKeeper::bound(const Spend& spend) const noexcept {
  const double worst =
      spend.total() + kSpendStandardErrors * spend.error + kCostErrorMargin * spend.resolution;
  if (early_) return worst / kEarlyBudgetAllowance;
  return std::max(worst / kBudgetAllowance, spend.total() + spend.error + spend.resolution);
}

bool BudgetKeeper::judge_present(Mix& mix) noexcept {
  if (!early_ && freedom_ != Freedom::shrink) return true;
  const Spend spend = spend_of(mix);
  const bool plainly_over = spend.total() - kOverspendErrors * spend.error > budget_;
  if (freedom_ == Freedom::shrink) {
    if (plainly_over) scale_spend(mix, budget_ / bound(spend));
    return false;
  }
  // With few rows, keep the watermark unless they clearly show a response or room for more.
  return plainly_over || spend.response > spend.error || bound(spend) < budget_;
}

bool BudgetKeeper::shape_draft(const Matrix& detection, const Matrix& cost_matrix,
                               double exploring) noexcept {
  if (!designer_.solve(detection, cost_matrix, budget_)) return false;
  whitener_.input().matrix() = cost_matrix;
  whitener_.factorize();
  draft_.colour = colour_;
  draft_.direction = designer_.direction();
  draft_.spread =
      std::sqrt(budget_ / static_cast<double>(shape_.inputs)) * whitener_.factor().matrix();
  draft_.exploring = exploring;
  return true;
}

void BudgetKeeper::limit_turn(const Mix& mix) noexcept {
  // In the metric of the cost. What a turn adds to a channel's echo, or takes from it, is then on
  // average the same share of what exploring gives it.
  const double size = std::sqrt(draft_.weigh_direction(safe_cost_));
  const double old_size = std::sqrt(mix.weigh_direction(safe_cost_));
  const double cosine =
      mix.direction.dot(safe_cost_.lazyProduct(draft_.direction)) / (size * old_size);
  const double share = std::sqrt(kTurnShare * mix.exploring / (2.0 - 2.0 * std::abs(cosine)));
  if (!(share < 1.0)) return;
  draft_.direction = share * draft_.direction +
                     std::copysign((1.0 - share) * size / old_size, cosine) * mix.direction;
  draft_.direction *= size / std::sqrt(draft_.weigh_direction(safe_cost_));
}

void BudgetKeeper::commit_draft(Mix& mix) noexcept {
  if (!draft_.bounded()) return;
  for (Index j = 0; j < shape_.inputs; ++j) {
    if (!(draft_.spread(j, j) > 0.0 || amplitude_[j] == 0.0)) return;
  }
  std::swap(mix, draft_);
}

}  // namespace physmark::detail
