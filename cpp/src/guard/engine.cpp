#include "guard/engine.hpp"

#include <algorithm>

#include "guard/averages.hpp"
#include "guard/options.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {
namespace {

/// The fewest rows with which a channel begins to be watched. These two are fitted on the
/// flexible structure, the Tennessee Eastman plant and random plants under a budget.
constexpr double kLeastChannelRows = 300.0;
/// The further rows that it needs for each frame of its delay, and each direction of the watermark.
constexpr double kRowsPerDelay = 2.0;
/// The rows of a model that is no longer young: they could hide a new echo, and its tests can bear
/// a longer hold. Fitted on a quick loop beside a slow one.
constexpr double kManyRows = 512.0;
/// The frames of a rise of a score that a replay may be behind. Derived: a replay has one in any
/// stall, however low the gain, and a live echo of a third of the noise seldom has.
constexpr std::int64_t kLongRise = 128;

}  // namespace

GuardEngine::GuardEngine(const GuardOptions& options)
    : shape_(checked_shape(options)),
      options_(options),
      policy_(shape_, options),
      clock_(shape_, 1),
      screen_(shape_, static_cast<Index>(options.n_setpoints)),
      monitors_(shape_, false_alarm_period()),
      scan_(shape_.outputs, shape_.inputs, shape_.scanned_lags(1)),
      dead_times_(shape_, policy_.redesigns()),
      holds_(shape_, options.hold == kAutoHold),
      rows_(shape_),
      refitter_(shape_),
      schedule_(shape_, policy_.redesigns()),
      bulletin_(shape_) {
  options_.seed.reset();
  if (holds_.automatic()) outgoing_.emplace(shape_, false_alarm_period(), n_setpoints());
  set_required(options.required);
  set_patience(options.patience);
  set_gain_range(options.gain_range);
  set_hold(holds_.automatic() ? 1 : static_cast<Index>(options.hold));
  follow_settings();
  publish(true);
}

std::span<const double> GuardEngine::step(std::span<const double> y,
                                          const LoopSignals& signals) noexcept {
  const auto watermark = draw(signals.command);
  observe(y, watermark, signals);
  return watermark;
}

void GuardEngine::observe(std::span<const double> y, std::span<const double> watermark,
                          const LoopSignals& signals) noexcept {
  const bool own = policy_.source().claim(watermark);
  size(own, signals.operating_point);
  read(y, signals.setpoints);
  if (monitors_.tests_due()) test();
  if (outgoing_runs()) test_at_last_hold(y, signals.setpoints);
  if (clock_.row_due() && sensors().just_lost_one()) refitter_.note_lost_sensor();
  if (clock_.row_due() && policy_.redesigns()) follow_spend();
  if (!alarmed()) {
    if (clock_.row_due()) add_row();
    // A change of hold is work enough for one step.
    if (clock_.learning_due() && holds_.wanted() == hold()) learn();
  }
  record(policy_.source().acting(watermark, own), own);
  if (bulletin_.due(clock_)) publish();
}

void GuardEngine::size(bool own, std::span<const double> operating_point) noexcept {
  schedule_.take(operating_point);
  Sizes& sizes = screen_.sizes();
  if (schedule_.active() && clock_.starts_hold()) {
    schedule_.start_hold(!monitors_.joint().has_candidate());
    sizes.proof_slack = schedule_.proof_slack();
  }
  const bool may_vary = schedule_.active() || sizer().limited() || sizes.within_limits;
  if (sizes.varied || may_vary) policy_.describe(schedule_.gains(), own, sizes);
}

void GuardEngine::read(std::span<const double> y, std::span<const double> setpoints) noexcept {
  if (const Sizes& sizes = screen_.sizes(); sizes.varied && clock_.starts_hold()) {
    for (Index i = 0; i < shape_.outputs; ++i) {
      const bool unreached = sizes.all_off || monitors_.of(i).silent();
      screen_.set_paused(i, unreached && sizes.some_off == Reason::paused);
    }
  }
  const bool ended = screen_.read(y, clock_, dead_times_.taps(), setpoints);
  if (sensors().near_stall()) monitors_.follow_stalls(sensors());
  if (!ended) return;
  if (hold() > 1) policy_.add_spread(screen_.spread());
  clock_.end_frame();
  monitors_.start_frame();
}

void GuardEngine::test() noexcept {
  // A young guard's channels are easily misled by a first upset. A weak one may also lose its echo
  // while the watermark's direction is still turning. A change of hold is to end soon.
  const double rows_per_delay = kRowsPerDelay * static_cast<double>(1 + policy_.turns());
  const double slowest =
      !changing_hold() && in_force("channels wait for rows")
          ? (rows_.learned().effective_rows() - kLeastChannelRows) / rows_per_delay
          : kInfinity;
  if (!monitors_.test(screen_.frame(), clock_, slowest)) return;
  // A search for a new model may outlast the patience, and must be able to go on afterwards.
  if (monitors_.out_of_patience()) return;
  rows_.return_to_verified();
  discard_unverified();
}

void GuardEngine::test_at_last_hold(std::span<const double> y,
                                    std::span<const double> setpoints) noexcept {
  outgoing_->test(y, setpoints, screen_.frame().sizes, clock_);
  monitors_.take_proofs(outgoing_->monitors(), clock_);
  if (changing_hold() && monitors_.all_echoes_found()) outgoing_->hand_over();
}

void GuardEngine::follow_spend() noexcept {
  const bool sound = rows_.verdict().overdue == 0 && !alarmed();
  const bool risen = policy_.add_frame(screen_, monitors_, sound, schedule_.active());
  // After a rise of the gain the watermark is so much smaller that new rows would never outweigh
  // the old. The old models go on testing until they are replaced.
  if (risen && !alarmed()) discard_rows();
}

void GuardEngine::add_row() noexcept {
  const Monitor& joint = monitors_.joint();
  const TrainingSet::Change change = rows_.follow(monitors_.verdict());
  if (change != TrainingSet::Change::none) discard_unverified();
  if (joint.just_replaced()) schedule_.forget_gains();
  if (change == TrainingSet::Change::set_aside) {
    restart_scan();
    if (joint.relearning()) schedule_.start_candidate();
    if (joint.relearning() && in_force("exploring while relearning")) policy_.explore();
  }
  if (schedule_.active()) learn_gains();
  if (!screen_.frame().sizes.all_off && sensors().any_delivered()) search();

  const Predictor& predictor = joint.learner().predictor();
  rows_.add(screen_.frame(),
            {predictor.history(), predictor.settled(shape_.lags), joint.learner().echo().error,
             !joint.has_candidate()},
            dead_times_.taps());
}

void GuardEngine::learn_gains() noexcept {
  const Monitor& joint = monitors_.joint();
  const Tracker& tracker = joint.in_use();
  const Predictor& predictor = tracker.predictor();
  if (!predictor.usable() || !tracker.knows_watermark()) return;
  const bool proved = !joint.relearning() && rows_.verdict().overdue == 0;
  schedule_.learn({tracker.model(), tracker.equalizer(), predictor.residual(), predictor.echo()},
                  screen_.frame().watermarks.filtered(), proved);
  const Sizes& sizes = screen_.frame().sizes;
  if (sizes.any_paused && sizes.bound.isZero(0.0)) return;
  // A guess stops the tests. So it waits for any that may be catching a replay, and is not yet long
  // overdue.
  const auto catching = [this](const Monitor& monitor) {
    return monitor.trust().settled() && !monitor.silent() && !monitor.absent() &&
           monitor.cusum().score() > 0.0 &&
           clock_.frame() - monitor.cusum().rising_since() > kLongRise;
  };
  // A pause may be why one sensor is overdue.
  const bool overdue = rows_.verdict().overdue > 0 && !sizes.any_paused;
  const bool stalled = (overdue || !monitors_.any_watching()) &&
                       std::none_of(monitors_.all().begin(), monitors_.all().end(), catching);
  if (!schedule_.count_stall(schedule_.guessing() ? joint.has_candidate() : stalled)) return;
  monitors_.put_on_probation();
  if (!rows_.provisional()) return;
  discard_rows();  // they were scaled by another gain
  schedule_.start_candidate();
}

void GuardEngine::search() noexcept {
  if (!holds_.settled()) holds_.follow(slowest_delay(monitors_, clock_, kInfinity));
  if (!scanning()) return;
  scanned_for_ += 1.0;
  // Holds are compared only at the full power.
  const bool comparing = !holds_.settled() && !screen_.frame().sizes.quieting.active();
  const auto signals = screen_.signals();
  if (comparing) holds_.add(signals);
  if (!scan_.add(signals)) return;
  if (comparing) choose_hold(scan_.sensor());

  const Monitor& joint = monitors_.joint();
  const auto tap = dead_times_.update(scan_, monitors_.longest_dead_time(scan_.sensor(), hold()));
  if (tap) rows_.renew_tap(*tap, std::ssize(dead_times_.taps()));
  // The rows so far would hold a new tap back.
  if (tap && !joint.has_model() && in_force("fresh rows for a new dead time")) discard_rows();

  // A candidate's rows may come from a long spell without an echo, which would hide it for as long.
  // A budget's watermark, which grows while it finds none, looks the same. So does a fit of a large
  // plant to too few rows.
  const ArxModel& fit = joint.learner().model();
  const double telling =
      std::max(kManyRows, kRowsPerRegressor * static_cast<double>(shape_.row_length()));
  const auto plain = [](const Arrival& arrival) { return arrival.evidence > 2.0; };
  if (joint.has_candidate() && (rows_.provisional() || !joint.has_model()) &&
      !policy_.redesigns() && rows_.learned().tally().rows > telling &&
      fit.rows * fit.echo_energy < kScanSurprise &&
      std::any_of(scan_.arrivals().begin(), scan_.arrivals().end(), plain) &&
      in_force("fresh rows for an echo that has come")) {
    restart_scan();
    discard_rows();
  }
}

void GuardEngine::choose_hold(Index sensor) noexcept {
  const Monitor& own = monitors_.of(sensor);
  const Monitor& joint = monitors_.joint();
  const ArxModel& fit = joint.learner().model();
  const FrameClock& tested_at = changing_hold() ? outgoing_->clock() : clock_;
  holds_.choose(scan_, {.expected_delay = clock_.steps_to_verdict(own.evidence().steady_delay()),
                        .lost = own.had_echo() && !own.has_model() && !own.absent(),
                        .fit_has_echo = fit.exists() && fit.echo_energy > 0.0,
                        .has_model = joint.has_model(),
                        .all_echoes_found = monitors_.all_echoes_found(),
                        .quickest_delay =
                            tested_at.steps_to_verdict(scorer().joint().evidence().steady_delay()),
                        .costs = policy_.hold_costs()});
}

void GuardEngine::learn() noexcept {
  if (refitter_.busy(rows_)) {
    const auto offer = refitter_.advance(refit_inputs(), policy_, clock_.work());
    // The rows of an old feed would hide the echo of a live one for as long as they have lasted.
    if (offer && !monitors_.take(*offer) && rows_.provisional()) rows_.clear();
  } else if (rows_.advance(clock_.work())) {
    refitter_.start(refit_inputs());
  } else if (rows_.waiting()) {
    if (!monitors_.vouches()) return;
    std::optional<double> needed;  // none before there is a trusted model
    if (monitors_.joint().trust().settled()) {
      needed = std::max(policy_.rows_needed(), monitors_.rows_needed());
    }
    monitors_.rows_admitted(rows_.admit(needed, screen_.frame()), rows_.provisional());
  } else if (policy_.settled()) {
    const bool settled = !monitors_.any_has_candidate() && !policy_.redesigns();
    if (rows_.cut(settled)) return monitors_.rows_cut();
    // A plant at rest gives no rows until the watermark moves it.
    if (sensors().at_rest() && !screen_.frame().sizes.all_off) policy_.probe();
  }
}

void GuardEngine::record(std::span<const double> watermark, bool own) noexcept {
  const bool scheduled = schedule_.active();
  const Vector* gains = scheduled ? &schedule_.gains() : nullptr;
  const auto stakes = policy_.source().stakes();
  if (outgoing_runs()) outgoing_->record(watermark, own, stakes, gains, clock_);
  screen_.add_watermark(watermark, own, clock_);
  if (!clock_.end_step()) return;
  screen_.end_hold(watermark, stakes, hold(), gains);
  if (scheduled) {
    schedule_.end_hold(screen_.frame().watermarks.newest());
    policy_.allow_for(schedule_.gains());
  }
  if (holds_.wanted() != hold()) change_hold();
  // A watermark from elsewhere has the size that it has.
  policy_.end_hold(monitors_, !screen_.frame().own_watermark || holds_.needs_full_power());
}

void GuardEngine::discard_unverified() noexcept {
  monitors_.rows_discarded();
  schedule_.discard_unverified(alarmed());
}

void GuardEngine::discard_rows() noexcept {
  rows_.clear();
  monitors_.rows_discarded();
}

void GuardEngine::set_paused(std::optional<std::size_t> input, bool paused) noexcept {
  if (input && std::cmp_greater_equal(*input, shape_.inputs)) return;
  policy_.source().sizer().set_paused(input, paused);
  follow_settings();
}

void GuardEngine::set_amplitude(std::span<const double> amplitude) {
  policy_.set_amplitude(amplitude);
  follow_settings();
}

void GuardEngine::set_required(const std::optional<std::vector<std::size_t>>& required) {
  if (required) check_required(*required, shape_.outputs);
  for (Index i = 0; i < shape_.outputs; ++i) {
    const auto output = static_cast<std::size_t>(i);
    monitors_.set_required(i,
                           !required || std::count(required->begin(), required->end(), output) > 0);
  }
}

void GuardEngine::set_patience(std::optional<double> patience) {
  check_patience(patience);
  options_.patience = patience;
  monitors_.set_patience(patience);
}

void GuardEngine::set_gain_range(std::optional<GainRange> range) {
  check_gain_range(range);
  options_.gain_range = range;
  monitors_.set_gain_range(range);
}

void GuardEngine::acknowledge() noexcept {
  if (outgoing_ && outgoing_->alarmed()) {
    outgoing_->monitors().acknowledge(outgoing_->clock());
    monitors_.restart_patience();
  }
  monitors_.acknowledge(clock_);
}

void GuardEngine::follow_settings() noexcept {
  Sizes& sizes = screen_.sizes();
  policy_.describe(schedule_.gains(), screen_.frame().own_watermark, sizes);
  if (sizes.varied) monitors_.follow(sizes);
  if (sizes.varied && outgoing_runs()) outgoing_->monitors().follow(sizes);
  policy_.follow(monitors_);
}

void GuardEngine::change_hold() noexcept {
  const Index hold = holds_.wanted();
  const bool unfinished = changing_hold();
  const bool tested = !unfinished && monitors_.joint().has_model();
  // A watermark from elsewhere would not follow the new hold. And a plant whose gain depends on an
  // operating point is too far from linear for its old tests to go on.
  const bool tests_go_on = screen_.frame().own_watermark && !schedule_.active() &&
                           (rows_.verified().tally().rows > kManyRows ||
                            !in_force("no change of hold for a young model"));
  if (alarmed() || (tested && !(tests_go_on && monitors_.calm()))) return holds_.keep();
  if (tested) {
    policy_.describe(rows_.verified(), true, outgoing_->spectrum());
    outgoing_->begin(clock_, screen_, monitors_);
  }
  if (changing_hold()) outgoing_->expect_hold(hold);
  monitors_.drop_models();
  if (unfinished) monitors_.forget_new_echoes(outgoing_->monitors());
  screen_.forget();
  rows_.forget();
  refitter_.forget();
  schedule_.forget_history();
  dead_times_.forget();
  set_hold(hold);
}

void GuardEngine::set_hold(Index hold) noexcept {
  clock_.set_hold(hold);
  holds_.restart(hold);
  restart_scan();
  monitors_.set_hold(hold);
  policy_.set_hold(hold, monitors_, changing_hold());
}

void GuardEngine::restart_scan() noexcept {
  scan_.restart(shape_.scanned_lags(hold()));
  scanned_for_ = 0.0;
}

}  // namespace physmark::detail
