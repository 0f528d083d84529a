#include "physmark/learner.hpp"

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>

#include "handle.hpp"
#include "physmark/physmark.h"
#include "sized_struct.hpp"

namespace physmark::c_api {
namespace {

constexpr std::size_t kLeastLearnerOptions = PHYSMARK_END_OF(physmark_learner_options, seed);

physmark_learner_options learner_defaults(std::size_t size) {
  const LearnerOptions defaults;
  physmark_learner_options options{};
  options.struct_size = size;
  options.beta = defaults.beta;
  options.exploration = defaults.exploration;
  options.refit_every = defaults.refit_every;
  options.center = PHYSMARK_CENTER_BY_METHOD;
  return options;
}

template <class Integer>
std::optional<Integer> unless_zero(Integer value) {
  return value == 0 ? std::nullopt : std::optional(value);
}

LearnerOptions converted(const physmark_learner_options& options) {
  return {.n_outputs = options.n_outputs,
          .n_inputs = options.n_inputs,
          .order = options.order,
          .budget = options.budget,
          .cost = cost_of(options),
          .beta = options.beta,
          .exploration = options.exploration,
          .refit_every = options.refit_every,
          .seed = optional_seed(options.seed),
          .lags = unless_zero(options.lags),
          .memory = unless_zero(options.memory),
          .center = options.center == PHYSMARK_CENTER_BY_METHOD
                        ? std::nullopt
                        : std::optional(options.center != 0),
          .method = options.method == PHYSMARK_LEARNER_PAPER ? LearnerMethod::paper
                                                             : LearnerMethod::automatic};
}

physmark_learner_report converted(const LearnerReport& report, std::size_t text_size) {
  return {.n_problems = report.problems.size(),
          .text_size = text_size,
          .false_alarm_rate = report.false_alarm_rate,
          .observed_rate = report.observed_rate,
          .detection_ratio = report.detection_ratio,
          .spend_ratio = report.spend_ratio,
          .offset = report.offset,
          .noise_share = report.noise_share,
          .misfit_share = report.misfit_share,
          .tail_share = report.tail_share,
          .change_share = report.change_share};
}

}  // namespace
}  // namespace physmark::c_api

using namespace physmark::c_api;

physmark_result physmark_learner_options_init(physmark_learner_options* options, size_t size) {
  if (const auto error = check_pointers({{"options", options}})) return error;
  return write_struct(learner_defaults(size), options, size, kLeastLearnerOptions);
}

physmark_result physmark_learner_create(const physmark_learner_options* options,
                                        physmark_learner** learner) {
  if (const auto error = clear("learner", learner)) return error;
  if (const auto error = check_pointers({{"options", options}})) return error;
  auto whole = learner_defaults(sizeof *options);
  if (const auto error = read_options(options, whole, kLeastLearnerOptions)) return error;
  if (whole.method > PHYSMARK_LEARNER_PAPER) {
    return refuse({"options.method must be PHYSMARK_LEARNER_AUTOMATIC or PHYSMARK_LEARNER_PAPER."});
  }
  return translated(PHYSMARK_ERROR_ARGUMENT,
                    [&] { *learner = new physmark_learner{physmark::Learner(converted(whole))}; });
}

physmark_result physmark_learner_checkpoint_size(const physmark_learner* learner, size_t* size) {
  return checkpoint_size("learner", learner, size);
}

physmark_result physmark_learner_save_to(const physmark_learner* learner, void* buffer,
                                         size_t capacity, size_t* size) {
  return save_to("learner", learner, buffer, capacity, size);
}

physmark_result physmark_learner_load_from(const void* buffer, size_t size,
                                           physmark_learner** learner) {
  return load_from("learner", buffer, size, learner);
}

void physmark_learner_destroy(physmark_learner* learner) { delete learner; }

physmark_result physmark_learner_step(physmark_learner* learner, const double* y, size_t n_outputs,
                                      double* watermark, size_t n_inputs) {
  return step("learner", learner, y, n_outputs, watermark, n_inputs);
}

physmark_result physmark_learner_freeze(physmark_learner* learner) {
  if (const auto error = check_pointers({{"learner", learner}})) return error;
  learner->object.freeze();
  return PHYSMARK_OK;
}

physmark_result physmark_learner_get_info(const physmark_learner* learner,
                                          physmark_learner_info* info, size_t size) {
  if (const auto error = check_pointers({{"learner", learner}, {"info", info}})) return error;
  const physmark::Learner& object = learner->object;
  return write_struct({.n_outputs = object.n_outputs(),
                       .n_inputs = object.n_inputs(),
                       .order = object.order(),
                       .steps = object.steps(),
                       .skipped = object.skipped(),
                       .fit_age = or_minus_one(object.fit_age()),
                       .statistic = object.statistic(),
                       .spend = object.spend(),
                       .lags = object.lags(),
                       .budget = object.budget(),
                       .method = static_cast<std::uint64_t>(object.method()),
                       .restarts = object.restarts()},
                      info, size, PHYSMARK_END_OF(physmark_learner_info, spend));
}

physmark_result physmark_learner_threshold(const physmark_learner* learner, double false_alarm_rate,
                                           double* threshold) {
  if (const auto error = check_pointers({{"learner", learner}, {"threshold", threshold}})) {
    return error;
  }
  return translated(PHYSMARK_ERROR_ARGUMENT,
                    [&] { *threshold = learner->object.threshold(false_alarm_rate); });
}

physmark_result physmark_learner_check(const physmark_learner* learner,
                                       physmark_learner_report* report, size_t size, char* text,
                                       size_t capacity) {
  if (const auto error = check_pointers({{"learner", learner}, {"report", report}})) return error;
  if (capacity > 0) {
    if (const auto error = check_pointers({{"text", text}})) return error;
  }
  physmark::LearnerReport found;
  std::string lines;
  const physmark_result checked = translated(PHYSMARK_ERROR_OTHER, [&] {
    found = learner->object.check();
    for (const std::string& problem : found.problems) lines.append(problem).push_back('\n');
  });
  if (checked != PHYSMARK_OK) return checked;
  constexpr std::size_t kLeastSize = PHYSMARK_END_OF(physmark_learner_report, change_share);
  if (const auto error =
          write_struct(converted(found, lines.size() + 1), report, size, kLeastSize)) {
    return error;
  }
  if (capacity > 0) text[lines.copy(text, capacity - 1)] = '\0';
  return PHYSMARK_OK;
}
