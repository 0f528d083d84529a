/* physmark's C API, in C99: a guard and a learner behind opaque handles.
 *
 * A function that fails returns its reason and changes nothing, except that one which makes a
 * handle sets it to NULL. A null pointer or a wrong size is such a failure. A count is of
 * elements, and a size is of bytes. Paths are UTF-8.
 *
 * Only `create`, `check`, `threshold` and the functions for checkpoints allocate or wait, but the
 * system may take memory for a thread's first error message. One thread at a time may use a handle.
 */
#ifndef PHYSMARK_PHYSMARK_H
#define PHYSMARK_PHYSMARK_H

#include <stddef.h>
#include <stdint.h>

/* A caller needs no attribute, so the same declarations serve both libraries. */
#if !defined(PHYSMARK_BUILDING_SHARED)
#define PHYSMARK_API
#elif defined(_WIN32)
#define PHYSMARK_API __declspec(dllexport)
#else
#define PHYSMARK_API __attribute__((visibility("default")))
#endif

/* NOLINTBEGIN(modernize-use-using,readability-identifier-naming): this is C */
#ifdef __cplusplus
extern "C" {
#endif

typedef enum physmark_result {
  PHYSMARK_OK = 0,
  PHYSMARK_ERROR_ARGUMENT = 1,   /* A null pointer, a wrong size, or an option out of range. */
  PHYSMARK_ERROR_CHECKPOINT = 2, /* A checkpoint is cut short, altered, newer or foreign. */
  PHYSMARK_ERROR_FILE = 3,       /* The file cannot be read or written. */
  PHYSMARK_ERROR_MEMORY = 4,
  PHYSMARK_ERROR_OTHER = 5 /* Such as an operating system that gives no key. */
} physmark_result;

/* Why this thread's latest failed call failed, or "". The next failure overwrites the text. */
PHYSMARK_API const char* physmark_last_error(void);

/* The library's version, as "major.minor.patch". */
PHYSMARK_API const char* physmark_version(void);

/* The guard: replay detection for a running loop, with no model and no tuning. */

typedef struct physmark_guard physmark_guard;

typedef enum physmark_status {
  PHYSMARK_LEARNING = 0,   /* It cannot tell a replay yet. */
  PHYSMARK_WATCHING = 1,   /* Every required sensor has a fresh proof of its echo. */
  PHYSMARK_UNVERIFIED = 2, /* It cannot confirm that now. */
  PHYSMARK_ALARM = 3,      /* The echo is gone, or long unproved. Stays until acknowledged. */
  PHYSMARK_PARTIAL = 4     /* As watching, but a required sensor is not covered. */
} physmark_status;

/* Why a guard, or one of its channels, is not watching. Later versions may add more. */
typedef enum physmark_reason {
  PHYSMARK_REASON_NONE = 0,                /* It is watching. */
  PHYSMARK_REASON_TOO_FEW_READINGS = 1,    /* It is still learning. */
  PHYSMARK_REASON_NO_ECHO = 2,             /* Many readings show no trace of the watermark. */
  PHYSMARK_REASON_WEAK_ECHO = 3,           /* They show one, but too faint or too seldom. */
  PHYSMARK_REASON_PAUSED = 4,              /* The inputs that reach the sensor are paused. */
  PHYSMARK_REASON_MISSING = 5,             /* The readings are missing or cannot be used. */
  PHYSMARK_REASON_FROZEN = 6,              /* The reading does not change. */
  PHYSMARK_REASON_NEW_OPERATING_POINT = 7, /* No echo is known at this operating point. */
  PHYSMARK_REASON_PROOF_OVERDUE = 8,       /* The last proof of life is too old. */
  PHYSMARK_REASON_RELEARNING = 9,          /* It is testing its old model, or learning anew. */
  PHYSMARK_REASON_RESTARTED = 10,          /* It was loaded, and has no new proof yet. */
  PHYSMARK_REASON_SATURATED = 11,          /* A sensor or a command is at an end of its range. */
  PHYSMARK_REASON_ECHO_LOST = 12,          /* The alarm is raised: the echo is gone. */
  PHYSMARK_REASON_NO_PROOF = 13,           /* The alarm is raised: the patience has run out. */
  PHYSMARK_REASON_ECHO_CHANGED = 14        /* The alarm is raised: a gain has left its range. */
} physmark_reason;

/* As the input to pause or resume: all of them. */
#define PHYSMARK_ALL_INPUTS ((size_t)-1)

/* As a hold: the guard chooses one. */
#define PHYSMARK_AUTO_HOLD ((size_t)-1)

/* Start with physmark_guard_options_init. Then set the sizes, and an amplitude, a budget or both.
 * `create` copies what the pointers lead to. Later versions add fields at the end only. */
typedef struct physmark_guard_options {
  size_t struct_size; /* Set by physmark_guard_options_init. */
  size_t n_outputs;
  size_t n_inputs;
  const double* amplitude;   /* A hard bound on the watermark, in the input's units. */
  size_t amplitude_count;    /* 1, or n_inputs; 0 with a budget alone. */
  double budget;             /* The most that it may add to the mean cost; 0 for none. */
  const double* cost;        /* For a budget: the weight over [y; watermark], row by row. */
  size_t cost_count;         /* (n_outputs + n_inputs) squared, or 0 for the identity. */
  double false_alarm_period; /* The mean number of steps between false alarms to aim at. */
  const uint64_t* seed;      /* For simulation only. With NULL the watermark is a secret. */
  size_t hold;               /* The watermark changes at most every so many steps. */
  const double* low_limit;   /* Of the actuators. It may be infinite. */
  size_t low_limit_count;    /* 1, or n_inputs; 0 for none. */
  const double* high_limit;
  size_t high_limit_count;
  size_t n_setpoints;
  const double* target_delay; /* Steps within which to catch 95% of replays; infinite for none. */
  size_t target_delay_count;  /* 1, or n_outputs; 0 for none. Not with a budget. */
  const size_t* required;     /* The outputs that watching must cover. NULL is all of them. */
  size_t required_count;      /* With a pointer that is not NULL, 0 requires none. */
  double patience;            /* Steps without a proof until the alarm; 0 for 20 blind limits. */
  double low_gain;            /* A sensor whose gain leaves this range raises the alarm. */
  double high_gain;           /* With both 0 there is no such test. */
  size_t max_dead_time;       /* The longest to look for, in steps. A smaller one saves memory. */
} physmark_guard_options;

/* What the controller knows on a step. Start with all zeros; a count of 0 leaves a signal out. A
 * set point or an operating point then keeps its last value. Later versions add fields at the end
 * only. */
typedef struct physmark_signals {
  const double* command;   /* Its sum with the watermark stays within the limits. */
  size_t command_count;    /* n_inputs. */
  const double* setpoints; /* Signals that move the loop, and do not depend on the watermark. */
  size_t setpoints_count;  /* n_setpoints. */
  const double* operating_point; /* What the plant's gain depends on. */
  size_t operating_point_count;  /* 1, or n_inputs. */
} physmark_signals;

/* Times are in steps. Later versions add fields at the end only. */
typedef struct physmark_guard_info {
  size_t n_outputs;
  size_t n_inputs;
  size_t hold; /* The one in force. */
  uint64_t steps;
  uint64_t skipped;     /* Readings that held a bad value. */
  int64_t attack_start; /* During an alarm, the likeliest first false step; otherwise -1. */
  double score;         /* The evidence of an attack, which alarms at the threshold. */
  double threshold;
  double false_alarm_period;
  double expected_delay; /* The median to catch a replay; finite if watching or partial. */
  double blind_limit;    /* The longest that it can be watching once all readings are false. */
  size_t n_setpoints;
  physmark_reason reason;
} physmark_guard_info;

/* One sensor. Times are in steps. Later versions add fields at the end only. */
typedef struct physmark_channel {
  physmark_status status; /* Learning: it has shown no echo, so nothing vouches for it. */
  int dead;               /* 1 if it is left out: missing, or frozen while others move. */
  double expected_delay;  /* The median to catch a replay of it alone; infinite unless watched. */
  double proof_age;       /* Since the start of its latest proof of life; infinite with none. */
  double blind_limit;     /* The longest that its false readings can be called watched. */
  double echo_ratio;      /* The size of its echo over that of its noise. */
  physmark_reason reason;
  double gain;             /* Its echo over that when it was first watched; NaN before that. */
  double amplitude_needed; /* The factor that would meet its target delay; NaN if unknown. */
} physmark_channel;

/* One input. Later versions add fields at the end only. */
typedef struct physmark_input {
  double amplitude;        /* Infinite for a budget without a cap. */
  double watermark_rms;    /* Over about a thousand steps, at least 500 steps ago. */
  double watermark_travel; /* The mean size of its change in a step, over the same. */
  int paused;
} physmark_input;

/* Fills in the defaults. `size` is sizeof *options. */
PHYSMARK_API physmark_result physmark_guard_options_init(physmark_guard_options* options,
                                                         size_t size);
PHYSMARK_API physmark_result physmark_guard_create(const physmark_guard_options* options,
                                                   physmark_guard** guard);
PHYSMARK_API physmark_result physmark_guard_load(const char* path, physmark_guard** guard);
/* Atomic: after a crash or a full disk, `path` is the old file or the new one. */
PHYSMARK_API physmark_result physmark_guard_save(const physmark_guard* guard, const char* path);
/* The bytes that `save_to` would write now. It changes from step to step. */
PHYSMARK_API physmark_result physmark_guard_checkpoint_size(const physmark_guard* guard,
                                                            size_t* size);
/* Writes what `save` does into the `capacity` bytes of `buffer`, and sets `size` to how many it
 * used. */
PHYSMARK_API physmark_result physmark_guard_save_to(const physmark_guard* guard, void* buffer,
                                                    size_t capacity, size_t* size);
/* As `load`. `size` may reach past the checkpoint's end, as that of a flash sector does. */
PHYSMARK_API physmark_result physmark_guard_load_from(const void* buffer, size_t size,
                                                      physmark_guard** guard);
/* Does nothing with NULL. */
PHYSMARK_API void physmark_guard_destroy(physmark_guard* guard);

/* Takes the reading, and writes the watermark to add to the control. A NaN, infinite or wild value
 * is no failure: it is skipped and counted. */
PHYSMARK_API physmark_result physmark_guard_step(physmark_guard* guard, const double* y,
                                                 size_t n_outputs, double* watermark,
                                                 size_t n_inputs);
/* As a step, for a watermark that was chosen elsewhere. */
PHYSMARK_API physmark_result physmark_guard_observe(physmark_guard* guard, const double* y,
                                                    size_t n_outputs, const double* watermark,
                                                    size_t n_inputs);
/* As those two, with what the controller knows. `size` is sizeof *signals. */
PHYSMARK_API physmark_result physmark_guard_step_with(physmark_guard* guard, const double* y,
                                                      size_t n_outputs, double* watermark,
                                                      size_t n_inputs,
                                                      const physmark_signals* signals, size_t size);
PHYSMARK_API physmark_result physmark_guard_observe_with(physmark_guard* guard, const double* y,
                                                         size_t n_outputs, const double* watermark,
                                                         size_t n_inputs,
                                                         const physmark_signals* signals,
                                                         size_t size);
/* Stop and restart the watermark on an input, from 0. Nothing learned is lost. */
PHYSMARK_API physmark_result physmark_guard_pause(physmark_guard* guard, size_t input);
PHYSMARK_API physmark_result physmark_guard_resume(physmark_guard* guard, size_t input);
/* `count` is 1 or n_inputs, or 0 to lift a budget's cap. It allocates only if it fails. */
PHYSMARK_API physmark_result physmark_guard_set_amplitude(physmark_guard* guard,
                                                          const double* amplitude, size_t count);
/* Ends an alarm. The guard is unverified until it finds an echo again. */
PHYSMARK_API physmark_result physmark_guard_acknowledge(physmark_guard* guard);

PHYSMARK_API physmark_result physmark_guard_status(const physmark_guard* guard,
                                                   physmark_status* status);
/* `size` is sizeof *info. */
PHYSMARK_API physmark_result physmark_guard_get_info(const physmark_guard* guard,
                                                     physmark_guard_info* info, size_t size);
/* `output` counts from 0, and `size` is sizeof *channel. */
PHYSMARK_API physmark_result physmark_guard_channel(const physmark_guard* guard, size_t output,
                                                    physmark_channel* channel, size_t size);
/* `input` counts from 0, and `size` is sizeof *state. */
PHYSMARK_API physmark_result physmark_guard_input(const physmark_guard* guard, size_t input,
                                                  physmark_input* state, size_t size);
/* The outputs that lost their echo, likeliest first; none outside an alarm. Writes at most
 * `capacity` of them, and sets `count` to how many it wrote. Room for n_outputs is enough. */
PHYSMARK_API physmark_result physmark_guard_suspect_channels(const physmark_guard* guard,
                                                             size_t* outputs, size_t capacity,
                                                             size_t* count);
/* The required outputs that are not watched, in order. They are written as the suspects are. */
PHYSMARK_API physmark_result physmark_guard_uncovered(const physmark_guard* guard, size_t* outputs,
                                                      size_t capacity, size_t* count);

/* The learner: the on-line design of Liu, Yan, Mo and Johansson (arXiv:1809.05299). Its readings
 * vary by about 1, and have mean zero unless `center` is set. Its functions are like the guard's.
 */

typedef struct physmark_learner physmark_learner;

/* Start with physmark_learner_options_init. Then set the sizes, the order and the budget. */
/* The values of a learner's `method`. */
#define PHYSMARK_LEARNER_AUTOMATIC 0 /* For raw readings in any units. It needs only a budget. */
#define PHYSMARK_LEARNER_PAPER 1     /* The paper's algorithm, which also needs an order. */

/* The value of `center` that leaves it to the method: only the automatic one takes the mean off. */
#define PHYSMARK_CENTER_BY_METHOD UINT64_MAX

typedef struct physmark_learner_options {
  size_t struct_size; /* Set by physmark_learner_options_init. */
  size_t n_outputs;
  size_t n_inputs;
  size_t order;         /* The number of poles to fit. At 0 the automatic method chooses. */
  double budget;        /* The control cost that the watermark may add to a step. */
  const double* cost;   /* The weight over [y; watermark], row by row. */
  size_t cost_count;    /* (n_outputs + n_inputs) squared, or 0 for the identity. */
  double beta;          /* In [0, 1): exploration fades as (k + 1) to the power of -beta. */
  double exploration;   /* A factor on the exploration. */
  size_t refit_every;   /* Steps between refits. With a long horizon, 1 stands for `lags`. */
  const uint64_t* seed; /* For simulation only. With NULL the watermark is a secret. */
  size_t lags;          /* Markov parameters to keep; 0 for the method's own number. */
  uint64_t memory;      /* Steps over which old readings fade; 0 if they never do. */
  uint64_t center;      /* 1 to learn the readings' mean and take it off, and 0 not to. */
  uint64_t method;      /* PHYSMARK_LEARNER_AUTOMATIC or PHYSMARK_LEARNER_PAPER. */
} physmark_learner_options;

typedef struct physmark_learner_info {
  size_t n_outputs;
  size_t n_inputs;
  size_t order;
  uint64_t steps;
  uint64_t skipped;
  int64_t fit_age;  /* Learning steps since the last stable fit; -1 if none has come. */
  double statistic; /* The Neyman-Pearson statistic of the last reading that was not skipped. */
  double spend;     /* The estimated cost of a step, with exploration until it is frozen. */
  size_t lags;      /* The number of Markov parameters that it keeps. */
  double budget;
  uint64_t method;
  uint64_t restarts; /* How often it has started again on a changed plant. */
} physmark_learner_info;

/* Whether a learner's result can be used. The figures are estimates from its own data, of how it
 * would do if it were frozen now, and are NaN until it has a model. */
typedef struct physmark_learner_report {
  size_t n_problems;       /* 0 if the result can be used. */
  size_t text_size;        /* The bytes that the whole text needs, with its final zero. */
  double false_alarm_rate; /* The share of healthy steps that would pass the threshold for 1%. */
  double observed_rate;    /* The share of recent steps that did pass it. */
  double detection_ratio;  /* Detection above chance, over that of a test which knew the plant. */
  double spend_ratio;      /* The true cost of the watermark, over the budget. */
  double offset;           /* The readings' mean, in standard deviations of their noise. */
  double noise_share;      /* Noise that the model has taken for echo, over the echo's energy. */
  double misfit_share;     /* What the model gets wrong within the lags, likewise. */
  double tail_share;       /* What it gets wrong beyond them, likewise. */
  double change_share;     /* How far recent readings differ from the whole run's, likewise. */
} physmark_learner_report;

PHYSMARK_API physmark_result physmark_learner_options_init(physmark_learner_options* options,
                                                           size_t size);
PHYSMARK_API physmark_result physmark_learner_create(const physmark_learner_options* options,
                                                     physmark_learner** learner);
PHYSMARK_API physmark_result physmark_learner_load(const char* path, physmark_learner** learner);
PHYSMARK_API physmark_result physmark_learner_save(const physmark_learner* learner,
                                                   const char* path);
PHYSMARK_API physmark_result physmark_learner_checkpoint_size(const physmark_learner* learner,
                                                              size_t* size);
PHYSMARK_API physmark_result physmark_learner_save_to(const physmark_learner* learner, void* buffer,
                                                      size_t capacity, size_t* size);
PHYSMARK_API physmark_result physmark_learner_load_from(const void* buffer, size_t size,
                                                        physmark_learner** learner);
PHYSMARK_API void physmark_learner_destroy(physmark_learner* learner);

PHYSMARK_API physmark_result physmark_learner_step(physmark_learner* learner, const double* y,
                                                   size_t n_outputs, double* watermark,
                                                   size_t n_inputs);
/* Stops learning for good and, if there is a model, exploring too. The statistic goes on. */
PHYSMARK_API physmark_result physmark_learner_freeze(physmark_learner* learner);
PHYSMARK_API physmark_result physmark_learner_get_info(const physmark_learner* learner,
                                                       physmark_learner_info* info, size_t size);
/* The level that the statistic passes on this share of healthy steps, for the present model. It
 * fails with PHYSMARK_ERROR_OTHER while `fit_age` is -1. Allocates. */
PHYSMARK_API physmark_result physmark_learner_threshold(const physmark_learner* learner,
                                                        double false_alarm_rate, double* threshold);
/* `size` is sizeof *report. `text` gets a line for each problem, which says what to change, cut to
 * `capacity` bytes with the final zero. It may be NULL if `capacity` is 0. */
PHYSMARK_API physmark_result physmark_learner_check(const physmark_learner* learner,
                                                    physmark_learner_report* report, size_t size,
                                                    char* text, size_t capacity);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-use-using,readability-identifier-naming) */

#endif
