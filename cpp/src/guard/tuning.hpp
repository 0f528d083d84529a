#pragma once

#include <array>

#include "common/dense.hpp"

// Every constant that shapes the guard's behaviour. Each group is marked as derived, with what it
// follows from, or as fitted, with the case of the protection benchmark or the tests that it was
// set on. A fitted value was chosen and checked there, and is not always the best one.
// A rate is that of an exponential average: its inverse is the memory, in steps.
namespace physmark::detail::tuning {

// ---- Sizes. Checkpoints depend on the first eight ----

// Fitted: the simulators need no more than twelve lags, and a single loop can afford twice that.
inline constexpr Index kUsualLags = 12;
inline constexpr Index kSmallLoopRegressors = 48;
// Derived: the Gram matrices of the largest plants stay near 10 MB each, or hold two lags.
inline constexpr Index kMostRegressors = 1536;
inline constexpr Index kFewestLags = 2;
// Derived from the promise: the longest dead time, in steps.
inline constexpr Index kReach = 500;
// Derived: a tap for each pair of a 4 × 4 plant, or for each sensor, within twice the memory.
inline constexpr Index kFewTaps = 16;
inline constexpr Index kMostTaps = 64;
// Derived: the scan of so many inputs and sensors costs a tenth of their step.
inline constexpr Index kMostScannedPairs = 512;

// Fitted on the speed benchmark, so that a slice of a refit takes about as long as a Gram update.
// In multiply-adds.
inline constexpr Index kLeastWorkPerStep = 1000;
inline constexpr Index kGramEntriesPerWork = 3;
inline constexpr Index kCallWork = 200;    // a call into a matrix kernel, beyond its arithmetic
inline constexpr Index kWorkPerEntry = 6;  // a pass over a matrix, which is bound by memory
// Fitted on the same, under a hold. The channels' tests and the row are each spread over one more
// step for every three, and a slice of a refit is halved. Finer parts would slow the learning, and
// leave as the worst step a piece that cannot be cut.
inline constexpr Index kPartsOfFrame = 3;
inline constexpr Index kMostExtraSteps = 2;
inline constexpr Index kMostSliceParts = 2;

// ---- Screening ----

// Derived: Gaussian noise jumps by six standard deviations once in 5e8 steps.
inline constexpr double kJumpTolerance = 6.0;
// Fitted on the published records: an excitation may change its size at will, and only garbage is
// kept out.
inline constexpr double kWatermarkTolerance = 1e3;
// Derived: both are far slower than the longest lag, and so leave the plant's dynamics alone.
inline constexpr double kLevelRate = 1.0 / 512;
inline constexpr double kScaleRate = 1.0 / 1024;
// Fitted on huge set-point steps: a deviation of this many gates moves the mean at once.
inline constexpr double kLeftBehind = 20.0;
// Fitted on start-ups: the first five changes may all be small by chance.
inline constexpr double kFirstScaleMargin = 2.0;
// Fitted on the two heaters: a quantised sensor may always move by this many of its steps.
inline constexpr double kQuantaAllowed = 3.5;
// Fitted on set-point steps: the gate's square grows by this on each jump in a row, and then
// shrinks at each good value.
inline constexpr double kGateGrowth = 16.0;
inline constexpr double kGateDecay = 0.9;
// Fitted on a spell of garbage at the start. A change this many times larger or smaller than the
// others is of another scale altogether.
inline constexpr double kOutOfScale = 1e4;
inline constexpr int kTinyChangesToRestart = 16;

// Derived: a run of repeats with a chance below e⁻¹⁰ is a freeze.
inline constexpr double kFrozenSurprise = 10.0;
// Fitted on coarse sensors. The offset makes 1/(mean age − offset) close to −ln(chance of a
// repeat).
inline constexpr double kRepeatMemory = 0.998;
inline constexpr double kRepeatAgeOffset = 0.75;
inline constexpr double kRepeatLimitFade = 8.0;

// Derived: a sensor that updates once in this many steps is the slowest that the gate allows for.
inline constexpr double kLeastMovingShare = 1.0 / 128;
// Derived: a coarse sensor that repeats four values in five passes for a slow one 3% of the time.
inline constexpr double kTimedUpdates = 16.0;

// The range of an excitation that was chosen elsewhere. Fitted on staircases and glitches: it is
// this many times the peak, which is taken from the first samples on trust, and fades at this rate.
// Twenty values outside it in a row widen it sevenfold.
inline constexpr double kRangeMargin = 2.0;
inline constexpr double kRangeSamples = 64.0;
inline constexpr double kRangeFade = 1.0 / 4096;
inline constexpr double kRangeGrowth = 0.01;

// Saturation. Fitted on the steam generator, whose oxygen is at zero for two fifths of the time: a
// sensor is pinned after this many steps within this share of a usual change from its extreme.
inline constexpr double kPinnedSteps = 8.0;
inline constexpr double kHardlyMoving = 0.1;
inline constexpr double kCommonSaturation = 0.05;  // of the steps

// Derived: a channel is dead after 11 missing steps in a row, and alive again after 36 good ones.
inline constexpr double kMissingRate = 1.0 / 16;
inline constexpr double kDeadShare = 0.5;
inline constexpr double kAliveShare = 0.1;
// Fitted on a lossy link: the share of the living channels that a row needs, to be learned from.
inline constexpr double kMostlyPresent = 0.75;

// The transient detector. Fitted on set-point and load steps, and on the Tennessee Eastman upsets.
inline constexpr double kQuickLevelRate = 1.0 / 8;
inline constexpr double kSlowLevelRate = 1.0 / 64;
inline constexpr double kLoudnessRate = 1.0 / 16;
inline constexpr double kLoudChange = 2.0;      // times the usual variance of a change
inline constexpr double kLeastMovement = 0.25;  // of a sensor's step
// The usual movement is found quickly at first, and then too slowly for a ramp to become usual.
inline constexpr double kYoungMedianPace = 3.0;
inline constexpr double kMedianPace = 0.7;
inline constexpr double kUpsetSteps = 60.0;
inline constexpr double kLargestLoneChange = 3.0;  // standard deviations
inline constexpr double kMovementDecay = 1.0 - 1.0 / 96;
// Derived: 3.5 standard deviations, in medians of a square. The limit bounds the recovery.
inline constexpr double kUsualMovement = 27.0;
inline constexpr double kLargestMovement = 100 * kUsualMovement;

// ---- Identification ----

// Derived from double precision. A regressor that the earlier ones explain up to the first share of
// its energy is left out. The second share of a channel's variance is added to its innovation's, so
// that a noiseless or duplicated channel does not make rounding error seem information.
inline constexpr double kRedundantShare = 1e-12;
inline constexpr double kLeastResidualShare = 1e-9;
// Derived: with two rows for each regressor, estimation error doubles the innovation's variance.
inline constexpr double kRowsPerRegressor = 2.0;
inline constexpr double kWellFittedRows = 4.0;  // with four it adds a third
// Fitted on a channel that comes alive: the share of the rows that it must have been in.
inline constexpr double kLeastPresence = 0.5;
// Derived: in standard errors, so that noise passes for an echo in about one fit of 40.
inline constexpr double kLeastEchoSignificance = 2.0;

// Fitted on the time to watch on random plants: a refit comes after this many new rows, or this
// share of the learned ones if that is more.
inline constexpr double kLeastNewRows = 24.0;
inline constexpr double kNewRowShare = 0.125;
// Derived: fading by old/(old + new/2) weighs each row by the square root of its index.
inline constexpr double kIndexWeighting = 0.5;
// Fitted on a spell of garbage: rows this much quieter than the learned ones replace them.
inline constexpr double kFarQuieter = 1e-6;

// Derived: memory, in rows, is long enough for estimation error to be 1% of the echo and of the
// innovation.
inline constexpr double kEstimationShare = 0.01;
inline constexpr double kMemoryPerRegressor = 100.0;
// Fitted on random plants with weak and strong echoes.
inline constexpr double kLeastMemory = 2e4;
inline constexpr double kMostMemory = 2e6;
inline constexpr double kCandidateMemory = 2e5;

// The weight of a row. Fitted on noise bursts and the Tennessee Eastman upsets.
inline constexpr double kRowErrorTolerance = 8.0;
inline constexpr double kRowErrorDecay = 0.8;
inline constexpr double kTrustedErrorRate = 1.0 / 2048;
inline constexpr double kCandidateErrorRate = 1.0 / 32;

// A model given by the user. Derived: it is fitted as if from so many rows that every useful lag is
// kept, and its gain is taken to be known to 10%.
inline constexpr double kExactRows = 1e8;
inline constexpr double kModelGainInformation = 100.0;
// Fitted on models that leave out a controller. It stands for just enough rows to make the
// estimation error this share of the echo, or under a budget for this share of the memory.
inline constexpr double kModelEstimationShare = 0.05;
inline constexpr double kModelMemoryShare = 0.5;

// The scan for late echoes. Derived: with this penalty on each lag's z², the best run among n lags
// of noise passes kScanSurprise + 2 ln n about once in 10⁴ looks.
inline constexpr double kLagPenalty = 3.0;
inline constexpr double kScanSurprise = 20.0;
// Derived: a reading's innovation, clipped here, keeps 96% of a weak echo, and the variance of z
// is at most 3 however the two signals' sizes go together.
inline constexpr double kScanClip = 1.5;
// Derived, in frames: the least for z to be near normal; enough to find an echo that could be
// caught in 20,000; and, where sensors take turns, in 2,500.
inline constexpr double kLeastScan = 32.0;
inline constexpr double kScanMemory = 32768.0;
inline constexpr double kScanTurn = 4096.0;
// Fitted on the speed benchmark.
inline constexpr Index kBatchesPerReading = 2;
// Fitted on loops with dead time. A tap begins this share of its lags before the onset, and must
// add this share to the sensor's echo. One that exists is taken if it gives this share of that. The
// joint model changes its tap for one that shows this many times as much.
inline constexpr Index kLagsPerLead = 6;
inline constexpr double kWorthATap = 0.4;
inline constexpr double kSharedTap = 0.8;
inline constexpr double kJointTapLead = 2.0;
// Derived: a pipe at half its flow. An echo that returns later than this is taken for a replay.
inline constexpr Index kDeadTimeGrowth = 2;

// ---- Detection ----

// Derived: echoes further apart than the usual lags share none of the watermark.
inline constexpr Index kUnrelatedLag = 16;
// Derived from the cost of a projection for each: with more missing, a step gives no evidence.
inline constexpr Index kMostMissing = 4;
// Fitted on drift, and on the Tennessee Eastman upsets: the rate of the residual's slow mean.
inline constexpr double kMeanRate = 1.0 / 64;
// Fitted on huge set-point steps and spells of garbage: the rate while the residual has this many
// times the usual energy.
inline constexpr double kQuickMeanRate = 1.0 / 8;
inline constexpr double kFarOff = 5.0;

// The noise variance. Fitted on noise bursts.
inline constexpr double kUsualRate = 1.0 / 512;
inline constexpr double kRecentRate = 1.0 / 8;
inline constexpr double kLatestRate = 1.0 / 3;
inline constexpr double kLargestSurprise = 9.0;  // of one sample, over the variance expected
inline constexpr double kLoud = 4.0;             // a variance this many times the usual is a burst
inline constexpr double kPlainFall = 6.0;        // and a fall by this factor is its end
inline constexpr double kLongestTail = 30.0;     // the recent mean over the latest, at most
inline constexpr double kLeastVariance = 0.25;
// Derived: with white noise, those means stray by chance about this many of its variances.
inline constexpr double kRecentWander = 0.5;
inline constexpr double kLatestWander = 2.0;
inline constexpr double kProductWander = 0.4;

// The gain. Fitted on the published records.
inline constexpr double kCorrelationFade = 0.9;  // terms about ten steps apart may be correlated
inline constexpr double kLargestGain = 2.0;      // an output counts up to this many echoes
inline constexpr double kLargestNoise = 4.0;     // and this many standard deviations more
inline constexpr double kGainWander = 0.25;      // its variance from step to step
// Derived: this much information gives it to 2%.
inline constexpr double kGainInformation = 2500.0;
inline constexpr double kGainSteps = 2000.0;
// Fitted on the published records: in standard errors, the gain that makes a model trusted, that
// below which it is doubted, and what the test takes off it.
inline constexpr double kKnownGain = 7.5;
inline constexpr double kDoubt = 3.0;
inline constexpr double kGainMargin = 0.25;
// Fitted on the steam generator: in standard errors, the gain that excuses a rise of the score.
inline constexpr double kWeakerEcho = 2.0;
// Derived: an actuator at its limit passes only the half of the watermark that points back. The
// margin is three standard errors of the bets' gain.
inline constexpr double kLostAtLimit = 0.5;
inline constexpr double kProvedGainMargin = 1.25;
// Probation. Fitted on the nuisances at a period of 1,000.
inline constexpr double kSameGain = 0.75;  // the share of its gain that the old model must find
inline constexpr double kLostGain = 0.5;
// Fitted on a lossy link: after this many steps in a row without a value, a sensor is absent.
inline constexpr Index kGapPatience = 16;
// Fitted on held excitations: after this many steps in a row without a check, watching stops.
inline constexpr Index kCheckPatience = 64;
// Fitted on noise bursts, which pass sooner than this. A new plant does not.
inline constexpr double kStarvedBeforeRelearning = 200.0;
// Fitted on sensors that go missing: the share of the echo in use that a refit must find.
inline constexpr double kLeastRefitShare = 0.9;
// Fitted on a replay of one sensor that outlasts its alarm: the share of the rows that it must
// have.
inline constexpr double kLeastRefitRows = 0.5;

// The proof of life. Derived: 30 bits have one chance in a billion without the watermark.
inline constexpr double kProofWealth = 1 << 30;
// Fitted on the heat exchanger, whose model must follow its operating point. False rows are then
// vouched for in one attack of 256 at most.
inline constexpr double kVouchingWealth = 1 << 8;
// Derived: a proof is dated to within half a bit.
inline constexpr double kWealthGrain = 1.4142135623730951;
// Derived: at a period of a million or more, a proof takes about 1.5 expected delays, with a
// standard deviation of 0.5, and no fewer steps than its bits and the lags.
inline constexpr double kBlindDelays = 6.0;
inline constexpr double kBlindSteps = 60.0;
inline constexpr double kLeastBlindPeriod = 1e6;
// Fitted on weak echoes. One proof in a hundred takes this many times the usual steps, and a new
// model's first must take less than this share of the limit.
inline constexpr double kSlowProof = 2.3;
inline constexpr double kPromptProof = 0.75;
// Fitted on large plants under a hold: the frames that a proof may take beyond the fewest possible.
inline constexpr double kProofSlack = 10.0;
// Fitted on the flexible structure: proofs are timed over the last few.
inline constexpr double kProofLengthRate = 1.0 / 128;
// Fitted on held levels, whose proofs come only as fast as the level changes.
inline constexpr double kUnevenProofRate = 1.0 / 8;
// Derived: the delay and the limit follow averages over hundreds of steps.
inline constexpr Index kForecastInterval = 32;
// Fitted on noise bursts and spikes.
inline constexpr double kLargestStake = 0.98;  // of the wealth
inline constexpr double kBetRate = 1.0 / 16;
inline constexpr double kWindowDoubt = 2.0;  // the factor that one window's energy may be off by
// Fitted on a valve that reaches its limit, which halves the echo. The bets follow the gain to
// within 7%, and go on winning down to half of the least.
inline constexpr double kBetGainInformation = 100.0;
inline constexpr double kLeastBetGain = 0.4;
// Derived: the slow means leak about this share of the echo into the residual.
inline constexpr double kEchoLeak = 0.02;
// Derived: a white excitation's correlation from step to step stays below the first number plus the
// second's standard errors.
inline constexpr double kLeastCorrelation = 0.05;
inline constexpr double kCorrelationErrors = 4.0;
// Fitted on the heat exchanger: its offset is followed at this rate, and counts beyond this many.
inline constexpr double kOffsetRate = 1.0 / 128;
inline constexpr double kOffsetErrors = 5.0;

// The channels. Fitted on the protection tables: their share of the false alarms, all together.
inline constexpr double kChannelAlarmShare = 0.25;
// Fitted on replays of half the sensors: the share of its threshold that makes a channel a suspect.
inline constexpr double kSuspectShare = 0.5;
// Fitted on the Tennessee Eastman plant: an input's weights in a channel's model are kept as far as
// their mean square exceeds this many variances.
inline constexpr double kWeightPenalty = 5.0;
inline constexpr double kChannelEstimationShare = 0.1;  // as kEstimationShare
// Fitted on the flexible structure, the Tennessee Eastman plant and random plants under a budget:
// the rows that a channel needs, at least and for each step of its delay. Each further direction
// that a watermark may turn to adds to the second.
inline constexpr double kLeastChannelRows = 300.0;
inline constexpr double kRowsPerDelay = 2.0;
inline constexpr double kRowsPerDelayAndTurn = 3.5;
// Derived: a given model's word is taken for a channel that it could prove in 5,000 steps.
inline constexpr double kLeastGivenEcho = 0.01;

// The CUSUM. Fitted on spikes and noise bursts.
inline constexpr double kFreedom = 8.0;            // of Student's t
inline constexpr double kChannelFreedom = 24.0;    // the channels have few of the false alarms
inline constexpr double kFreedomPerChannel = 4.0;  // each further one shows this step's noise
inline constexpr double kFewestSteps = 4.0;        // to raise the alarm
inline constexpr double kCreditShare = 0.75;       // of the threshold, for nominal evidence
inline constexpr double kModestEcho = 3.0;  // below this ratio a channel, the credit is larger
inline constexpr double kCalm = 1.5;        // the two variances count as equal within this factor
inline constexpr double kRepayRate = 1.0 / 16;
// Fitted on load steps in single loops, whose onset can cancel the echo for this long. Meanwhile
// borrowed evidence takes the score no higher than this share of the threshold.
inline constexpr double kOnsetSteps = 15.0;
inline constexpr double kHeldShare = 0.9;
inline constexpr double kSmallLoan = 0.03;  // of the threshold: less does not start the hold anew
// Fitted on the same: a lone channel's hold lasts this long, if an offset explains the evidence.
inline constexpr double kOffsetSteps = 40.0;

// The expected delay. Fitted on replays of random plants.
inline constexpr double kNominalDrag = 0.25;  // how far a replayed echo slows each drift
inline constexpr double kLoneChannelDrag = 0.1;
inline constexpr double kRobustDrag = 2.3;
inline constexpr double kSpliceLags = 0.5;   // the share of the lags that a splice blinds
inline constexpr double kSpliceEcho = 15.0;  // the signal-to-noise ratio at which it half does

// Derived (Siegmund): a score passes the threshold by this many standard deviations of a step.
inline constexpr double kOvershoot = 1.166;
// Fitted on the nuisances: the threshold aims at this many times the period.
inline constexpr double kPeriodMargin = 2.5;
inline constexpr double kLeastThreshold = 1.0;
// Fitted on the Tennessee Eastman upsets: a channel's further nats for each factor of e in the
// number of channels, and the signal-to-noise ratio that gets half of them.
inline constexpr double kTransientMargin = 0.8;
inline constexpr double kExposedEcho = 0.4;
// The threshold's stretch. Fitted on coarse sensors and recurring bursts.
inline constexpr double kHighPeak = 1.0 / 3;  // of the threshold
inline constexpr double kPriorPeaks = 16.0;   // what the theory counts as
inline constexpr double kPeaksRemembered = 256.0;
inline constexpr double kStretchDoubt = 0.5;  // standard errors
inline constexpr double kLargestStretch = 2.0;

// ---- The hold ----

// Fitted on process loops: the delay in frames is about the root sum of squares of the first, and
// the second over the signal-to-noise ratio that a scan finds.
inline constexpr double kLeastFrames = 20.0;
inline constexpr double kFramesAtUnitEcho = 20.0;
// Fitted on process loops and random plants. A change from a hold of 1 must shorten the delay by
// the first factor, a later lengthening by the second, and each further doubling by the third.
inline constexpr double kClearlyBetter = 1.5;
inline constexpr double kWorthRelearning = 2.5;
inline constexpr double kWorthADoubling = 1.1;
// Fitted on the same: the evidence of an echo at one scale, and then at each of the others.
inline constexpr double kHoldEvidence = 0.8;
inline constexpr double kFaintEvidence = 0.3;
// Derived: a scan cannot tell stronger echoes apart, and a longer delay protects nothing.
inline constexpr double kLargestScanShare = 0.98;
inline constexpr double kUselessDelay = 20000.0;
// Derived: an echo that has not shown in this many frames would take over half as many to miss.
inline constexpr double kBlindFrames = 4096.0;
inline constexpr Index kBlindGrowth = 4;
// Fitted on the published models. A budget is slow to be spent, so the first wait is this many
// times longer; and a colour stands in for the first few scales.
inline constexpr Index kProbingWait = 8;
inline constexpr Index kColourScales = 3;
// Derived: in this many steps at a hold of 1, an echo shows that the longest hold would catch in
// 3,000.
inline constexpr double kHoldSearchSteps = 131072.0;

// ---- The budget ----

// Derived from the promise: the true cost may be this many times the budget at first, and later.
inline constexpr double kEarlyBudgetAllowance = 2.0;
inline constexpr double kBudgetAllowance = 1.1;
inline constexpr double kEarlyRows = 600.0;  // the next redesign then falls before step 1,000
inline constexpr double kSpendRelativeError = 0.03;  // a third of the allowance

// Margins on the estimated cost. Fitted on random plants under a budget.
inline constexpr double kSpendStandardErrors = 2.5;  // that the allowance must cover
inline constexpr double kPlainOverspend = 2.0;       // standard errors
inline constexpr double kCostErrorMargin = 2.0;      // times the mean estimation error
inline constexpr double kBiasRemoved = 0.7;          // few lags understate slow modes
inline constexpr double kLeastCoherence = 0.4;  // the response may have fewer directions than noise
inline constexpr double kLargestSpendGrowth = 10.0;  // in one redesign
inline constexpr double kStepsOnNewDesign = 48.0;    // before the next fit

// Probing, before the cost is known. Fitted on random plants with input gains of 0.05 to 1,000.
inline constexpr double kProbeGrowth = 6.0;
inline constexpr double kFirstProbe = 1.0 / 7776;  // five stages below the last
inline constexpr double kLastProbe = 0.7;  // of the budget, if the inputs act as the noise does
inline constexpr double kLastProbeStage = 0.5;
inline constexpr double kLateProbeDivisor = 3.0;  // once the early allowance has ended
inline constexpr double kProbingRows = 1000.0;
inline constexpr double kLeastBaseCost = 20.0;      // in budgets, until it is known
inline constexpr double kClearEcho = 3.0;           // standard errors, to stop probing
inline constexpr double kGrowingErrorFactor = 1.3;  // the newest rows hold most of the watermark

// Exploring. Fitted on random plants under a budget, and on changed plants.
inline constexpr double kLeastExploring = 0.02;
inline constexpr double kExploringGrowth = 1.25;  // one poor fit must not undo the focus
inline constexpr double kRelearningExploring = 0.25;
// While channels are watched: the least exploring, and the square of a turn as a share of it.
inline constexpr double kChannelExploring = 0.15;
inline constexpr double kTurnShare = 0.15;
inline constexpr double kKnownEnough = 0.7;  // a new direction's shrinkage, over the present one's

// The colour. Fitted on the published models and random plants: the bank's poles and its zero,
// the gain that is worth a move, and the share of the way that a move goes.
inline constexpr std::array kPoleRadii{0.4, 0.65, 0.85};
inline constexpr Index kPoleAngles = 12;
inline constexpr double kNotch = 0.9;
inline constexpr double kWorthAColour = 1.02;
inline constexpr double kColourStep = 0.3;
inline constexpr double kMasking = 0.5;  // of the signal-to-noise ratio in the band

// The slow cost. Fitted on slow modes of the first to third order. The model misses half of a
// response whose noise takes this many times L steps to decorrelate.
inline constexpr double kSlowLags = 10.0;
inline constexpr Index kSlowMeans = 4;  // that an echo is looked for in
inline constexpr double kAssumedSlowGain = 2.0;
// Derived: a frame's mean keeps at least half of a pulse that straddles two frames, and ringing
// adds to what it hides.
inline constexpr double kMostHiddenCost = 3.0;

// Derived: the sum for 𝒳 ends when a tail as long as its head would add less than this share. The
// terms are enough for a time constant of a few thousand steps.
inline constexpr double kTailShare = 1e-3;
inline constexpr Index kMostTerms = 8192;

}  // namespace physmark::detail::tuning
