#include "learner/check/problems.hpp"

#include <algorithm>
#include <cmath>

#include "common/text.hpp"

namespace physmark::detail {
namespace {

// A result is unusable with twice the false alarms, half the detection or 1.5 times the cost. The
// figures are estimates, so each limit lies a little on the safe side of that.
constexpr double kMostFalseAlarms = 1.7 * kCheckedRate;
constexpr double kLeastDetectionRatio = 0.7;
constexpr double kMostSpendRatio = 1.3;

// A test is blind if it flags hardly more replayed steps than healthy ones, or if it flags far
// fewer healthy ones than it was asked to.
constexpr double kLeastLead = 0.1 * kCheckedRate;
constexpr double kFewestFalseAlarms = 0.4 * kCheckedRate;

// What the model gets wrong of the exploration's echo passes for noise, and can be most of 𝒲. It is
// feared if the doubtful part of that echo is above this share of 𝒲.
constexpr double kMostDoubtfulEcho = 0.15;

// Above this multiple of 𝒲, that echo has a mean by chance that cannot be told from an offset.
constexpr double kLargestExplorationEcho = 10.0;

// With more noise than this, the model's gain is uncertain by over a quarter, and the three
// estimates above cannot be relied on.
constexpr double kMostNoiseShare = 0.08;

// In standard deviations of the noise. This much adds a quarter to 𝒲.
constexpr double kLargestOffset = 0.5;

// A share of the budget that is enough to name the inputs' own weight as a cause.
constexpr double kNotableInputSpend = 0.25;

// A share of the echo's energy that is enough to name as a cause.
constexpr double kNotableShare = 0.1;

/// The parts end to end, with numbers to three digits.
template <class... Parts>
std::string sentence(const Parts&... parts) {
  return text_of({parts...}, 3);
}

std::string percent(double share) {
  const double digits = share < 0.1 ? 10.0 : 1.0;
  return sentence(std::round(100.0 * digits * share) / digits, '%');
}

std::string more_data(const LearnerSettings& settings, const RunFacts& run) {
  return run.steps > settings.memory ? "lengthen memory" : "run longer";
}

/// The paper's fit is often unstable for a while. The automatic one fails only without readings.
std::uint64_t oldest_fit(const LearnerSettings& settings, const RunFacts& run) {
  if (!settings.paper)
    return settings.refit_every + 3 * static_cast<std::uint64_t>(settings.block());
  return std::max(std::min(run.steps / 2, settings.memory), settings.refit_every);
}

/// What the model's errors would do to the frozen learner; empty if they are harmless.
std::string harm(const LearnerReport& figures) {
  if (std::isnan(figures.spend_ratio)) return "the test detects nothing";
  if (!(figures.spend_ratio <= kMostSpendRatio)) {
    return sentence("the watermark costs ", figures.spend_ratio, " times its budget");
  }
  if (!(figures.false_alarm_rate <= kMostFalseAlarms)) {
    return sentence("a threshold for 1% would give ", percent(figures.false_alarm_rate),
                    " false alarms");
  }
  if (!(figures.detection_ratio >= kLeastDetectionRatio)) {
    return sentence("the test has ", percent(std::max(figures.detection_ratio, 0.0)),
                    " of the detection that it could have");
  }
  if (!(figures.noise_share <= kMostNoiseShare)) return "its cost and its threshold are uncertain";
  return {};
}

/// Names the largest of the model's three errors, and any other that is notable.
void add_model_problems(const LearnerReport& figures, const RunFacts& run,
                        const LearnerSettings& settings, std::vector<std::string>& problems) {
  const std::string effect = harm(figures);
  if (effect.empty()) return;
  const double least = std::min(
      std::max({figures.noise_share, figures.misfit_share, figures.tail_share}), kNotableShare);
  if (figures.tail_share >= least) {
    const std::string way_out =
        settings.long_horizon
            ? sentence("raise lags, ", more_data(settings, run), ", or sample more slowly.")
            : "set lags, to 512 for example.";
    problems.push_back(sentence("The response outlasts the ", settings.lags,
                                " lags and the model misjudges the rest, so ", effect, ": ",
                                way_out));
  }
  if (figures.misfit_share >= least) {
    problems.push_back(sentence(
        "An order of ", run.order, " is too low: the model misses ", percent(figures.misfit_share),
        " of the echo within the lags, so ", effect, ": ",
        run.order < settings.order ? more_data(settings, run) + ", or " : "", "raise order",
        settings.long_horizon ? "" : ", or set lags for a better fit", "."));
  }
  if (!(figures.noise_share < std::min(least, kMostNoiseShare))) {
    problems.push_back(
        sentence("The echo is still lost in noise, so ", effect, ": ", more_data(settings, run),
                 ", or raise budget or exploration",
                 run.input_spend > kNotableInputSpend
                     ? ", or lower the inputs' weight in cost, which takes much of the budget"
                     : "",
                 settings.long_horizon ? "" : ", or set lags if the plant is slow", "."));
  }
}

}  // namespace

std::vector<std::string> find_problems(const LearnerReport& figures, const RunFacts& run,
                                       const LearnerSettings& settings) {
  std::vector<std::string> problems;
  const bool loud_exploration = settings.paper && run.exploration_echo > kLargestExplorationEcho;
  if (run.least_offset > kLargestOffset && !loud_exploration) {
    problems.push_back(sentence(
        "The readings have an offset of ", figures.offset, " times their noise: ",
        settings.center ? "hold the operating point still, or set a memory shorter than its moves."
                        : "subtract the operating point, or set center."));
  }
  const char* other_fit = settings.long_horizon ? "change order." : "set lags or change order.";
  if (!settings.paper) other_fit = "that its readings are valid and vary.";
  if (!run.fit_age) {
    problems.push_back(sentence("No stable fit has come in ", run.steps,
                                " steps: run longer, check that the plant is stable, and ",
                                other_fit));
    return problems;
  }
  if (run.starting) {
    problems.push_back(sentence("After ", run.steps,
                                " steps the watermark is still the cautious first one, so the "
                                "model is rough: run longer before freezing."));
    return problems;
  }
  if (*run.fit_age > oldest_fit(settings, run)) {
    problems.push_back(sentence("The last stable fit was ", *run.fit_age,
                                " steps ago, so the model is stale and this design is out of date: "
                                "check that the plant is stable, and ",
                                other_fit));
  }
  if (figures.change_share > kNotableShare) {
    problems.push_back(sentence("The plant has changed, so the fit is stale: ",
                                settings.fading_rate() > 0.0
                                    ? "run for a few more memories, or shorten memory."
                                    : "set memory, or start a new learner."));
  }
  add_model_problems(figures, run, settings, problems);
  if (settings.paper && (run.doubtful_echo > kMostDoubtfulEcho ||
                         figures.false_alarm_rate < kFewestFalseAlarms || run.seldom_passed)) {
    problems.emplace_back(
        "The exploration, which is paid outside the budget, has so large an echo that errors "
        "of the model pass for noise and may blind the test: lower exploration, or use the default "
        "Learner.");
  }
  if (problems.empty() && run.lead < kLeastLead) {
    problems.emplace_back(
        "The echo is so faint that the test sees next to nothing: raise budget, or lower the "
        "inputs' weight in cost.");
  }
  if (problems.empty() && run.most_frozen_rate < kFewestFalseAlarms) {
    problems.emplace_back(
        "The statistic hardly ever passes its threshold for 1%, so the noise is less than was "
        "learned and the test is partly blind: learn again.");
  }
  if (run.least_observed_rate > kMostFalseAlarms) {
    problems.push_back(sentence(
        "The statistic passes its threshold for 1% too often, on ", percent(figures.observed_rate),
        " of recent steps: ",
        problems.empty() ? "if the plant or its operating point has changed, learn again or set "
                           "memory; if not, and there is no attack, the noise is not Gaussian, so "
                           "take the threshold from healthy readings."
                         : "mend the other problems first."));
  }
  return problems;
}

}  // namespace physmark::detail
