/* As least_guard.c, for a learner. The code of both methods is linked, whichever is chosen. */
#include <physmark/bare_metal.h>

#include "hardware.h"

static volatile double statistic;

int main(void) {
  physmark_learner_options options;
  physmark_learner_options_init(&options, sizeof options);
  options.n_outputs = options.n_inputs = options.order = 1;
  options.budget = 1;
  options.method = PHYSMARK_LEARNER_PAPER;
  physmark_set_entropy_source(read_entropy, NULL);

  physmark_learner* learner = NULL;
  if (physmark_learner_create(&options, &learner) != PHYSMARK_OK) message = physmark_last_error();
  for (;;) {
    const double reading = sensor;
    double watermark = 0;
    physmark_learner_info info = {0};
    physmark_learner_step(learner, &reading, 1, &watermark, 1);
    physmark_learner_get_info(learner, &info, sizeof info);
    actuator = watermark;
    statistic = info.statistic;
  }
}
