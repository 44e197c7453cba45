package metrics

// Pool is the label that every metric has.
var Pool = Name{"pool", "tandem.pool.name"}

// Stage is the label of the metrics of a stage.
var Stage = Name{"stage", "tandem.stage.name"}

var (
	outcome    = Name{"outcome", "tandem.job.outcome"}
	reason     = Name{"reason", "tandem.refusal.reason"}
	class      = Name{"class", "tandem.class.name"}
	constraint = Name{"constraint", "tandem.constraint"}
	bound      = Name{"bound", "tandem.range.bound"}
	// Not "quantile", which Prometheus keeps for summaries.
	percentile = Name{"percentile", "tandem.percentile"}
)

// Counted since the pool was made.
var (
	jobs = define(Counter, "tandem_jobs_total", "tandem.job.completions", "{job}",
		"Jobs that have ended, by outcome.", outcome)
	refusals = define(Counter, "tandem_refusals_total", "tandem.job.refusals", "{job}",
		"Jobs refused before any work was done, by reason.", reason)
	wouldRefuse = define(Counter, "tandem_would_refuse_total", "tandem.job.unenforced_refusals", "{job}",
		"Estimated jobs that the pool would have refused while it only observed.")
	retries = define(Counter, "tandem_retries_total", "tandem.pool.retries", "{retry}",
		"Runs of a function that RetryLater asked for, in a stage or not.")
	resizes = define(Counter, "tandem_resizes_total", "tandem.pool.resizes", "{resize}",
		"Changes to a stage's workers or to the limit on jobs in flight.")
	policyFailures = define(Counter, "tandem_policy_failures_total", "tandem.policy.failures", "{failure}",
		"Times that the sizing policy failed to give a usable plan.")
	JobDuration = define(Histogram, "tandem_job_duration_seconds", "tandem.job.duration", "s",
		"Time of an admitted job from arrival to end. Scaled up from a sample at high rates.")
)

// The admission limit.
var (
	observeOnly = define(Gauge, "tandem_observe_only", "tandem.pool.observe_only", "",
		"1 if the pool only reports its limits, 0 if it applies them.")
	inFlight = define(Sum, "tandem_jobs_in_flight", "tandem.job.active", "{job}",
		"Jobs that were admitted and have not ended.")
	queued = define(Sum, "tandem_jobs_queued", "tandem.job.queued", "{job}",
		"Jobs waiting to be admitted.")
	limit = define(Sum, "tandem_jobs_in_flight_limit", "tandem.job.limit", "{job}",
		"The admission limit: most jobs that may run at once. Absent when there is no limit.")
	doorConstraint = define(Gauge, "tandem_constraint", "tandem.pool.constrained", "",
		"1 for what holds back the limit on jobs in flight. 0 for the others.", constraint)
)

// Estimates and predictions, absent while unknown.
var (
	offered = define(Gauge, "tandem_offered_jobs_per_second", "tandem.pool.offered_rate", "{job}/s",
		"Estimated rate of arriving jobs, refused ones included.")
	capacity = define(Gauge, "tandem_capacity_jobs_per_second", "tandem.pool.capacity", "{job}/s",
		"Highest rate of jobs that the pool is predicted to sustain.")
	utilization = define(Gauge, "tandem_utilization_ratio", "tandem.pool.utilization", "1",
		"Offered rate divided by capacity. Above 1 in overload.")
	coresAvailable = define(Sum, "tandem_cores_available", "tandem.cpu.limit", "{cpu}",
		"CPU cores that the pool can really use.")
	coresNeeded = define(Sum, "tandem_cores_needed", "tandem.cpu.needed", "{cpu}",
		"CPU cores that the offered rate would keep fully busy.")

	predictedMean = define(Gauge, "tandem_predicted_job_duration_mean_seconds", "tandem.prediction.mean", "s",
		"Predicted mean time of a job at the offered rate.")
	predictedPercentile = define(Gauge, "tandem_predicted_job_duration_seconds", "tandem.prediction.duration", "s",
		"Predicted percentiles of the time of a job at the offered rate.", percentile)
	predictedMeanRange = define(Gauge, "tandem_predicted_job_duration_mean_range_seconds", "tandem.prediction.mean_range", "s",
		"Low and high ends of the range in which the measured mean is likely to be.", bound)
	predictedP99Range = define(Gauge, "tandem_predicted_job_duration_p99_range_seconds", "tandem.prediction.tail_range", "s",
		"Low and high ends of the range in which the measured p99 is likely to be.", bound)
	extrapolation = define(Gauge, "tandem_capacity_extrapolation_ratio", "tandem.prediction.extrapolation", "1",
		"Predicted capacity divided by the highest rate that the pool has kept up. The higher, the less sure.")
	delayProbability = define(Gauge, "tandem_predicted_delay_probability_ratio", "tandem.prediction.delay_probability", "1",
		"Predicted share of jobs that have to queue at the offered rate.")
	predictionError = define(Gauge, "tandem_prediction_error_ratio", "tandem.prediction.error", "1",
		"Share by which the predicted mean has lately been above the measured one. Negative if below.")
	coreWait = define(Gauge, "tandem_core_wait_seconds", "tandem.job.mean_core_wait", "s",
		"Estimated mean wait for a core before a job reaches the pool, which the histogram leaves out.")
)

// The latency goal, absent without one.
var (
	goal = define(Gauge, "tandem_goal_seconds", "tandem.goal.duration", "s",
		"The p99 that the pool is to hold.")
	rateForGoal = define(Gauge, "tandem_goal_jobs_per_second", "tandem.goal.rate", "{job}/s",
		"Highest rate that is predicted to meet the goal with no refusals.")
	goalUtilization = define(Gauge, "tandem_goal_utilization_ratio", "tandem.goal.utilization", "1",
		"Offered rate of the jobs held to the goal, divided by the highest that meets it.")
	coresForGoal = define(Sum, "tandem_cores_for_goal", "tandem.goal.cpu.needed", "{cpu}",
		"CPU cores on which the offered rate would meet the goal.")
	goalUnreachable = define(Gauge, "tandem_goal_unreachable", "tandem.goal.unreachable", "",
		"1 if even an idle pool would miss the goal.")
	coresWontHelp = define(Gauge, "tandem_goal_cores_wont_help", "tandem.goal.cores_wont_help", "",
		"1 if something other than the CPU limits the rate that meets the goal.")
)

// Stages.
var (
	stageWorkers = define(Sum, "tandem_stage_workers", "tandem.stage.worker.limit", "{worker}",
		"Visits that the stage may run at once.", Stage)
	stageBusy = define(Sum, "tandem_stage_busy_workers", "tandem.stage.visit.active", "{visit}",
		"Visits that the stage is running.", Stage)
	stageQueued = define(Sum, "tandem_stage_queued_visits", "tandem.stage.visit.queued", "{visit}",
		"Visits waiting for a worker of the stage, whether their jobs are admitted or not.", Stage)
	stageVisits = define(Counter, "tandem_stage_visits_total", "tandem.stage.visit.completions", "{visit}",
		"Visits to the stage that have ended.", Stage)
	stageRetries = define(Counter, "tandem_stage_retries_total", "tandem.stage.retries", "{retry}",
		"Visits to the stage that RetryLater asked for.", Stage)
	stageConstraint = define(Gauge, "tandem_stage_constraint", "tandem.stage.constrained", "",
		"1 for what holds the stage back. 0 for the others.", Stage, constraint)
	stageCPU = define(Gauge, "tandem_stage_visit_cpu_seconds", "tandem.stage.visit.mean_cpu", "s",
		"Estimated mean CPU time of a visit.", Stage)
	stageWait = define(Gauge, "tandem_stage_visit_wait_seconds", "tandem.stage.visit.mean_wait", "s",
		"Estimated mean time that a running visit is blocked, as on I/O.", Stage)
	stageKnee = define(Sum, "tandem_stage_knee_workers", "tandem.stage.worker.knee", "{worker}",
		"Workers past which the stage's dependency gets no faster. Absent when none was found.", Stage)
	stageBottleneck = define(Gauge, "tandem_stage_bottleneck", "tandem.stage.bottleneck", "",
		"1 for the stage that limits capacity or, if the CPU does, uses most of it. 0 for the others.", Stage)
)

// Classes.
var (
	classJobs = define(Counter, "tandem_class_jobs_total", "tandem.class.job.completions", "{job}",
		"Jobs of the class that have ended, by outcome. Scaled up from a sample at high rates.", class, outcome)
	classRefusals = define(Counter, "tandem_class_refusals_total", "tandem.class.job.refusals", "{job}",
		"Jobs of the class refused before any work was done, by reason.", class, reason)
	classOffered = define(Gauge, "tandem_class_offered_jobs_per_second", "tandem.class.offered_rate", "{job}/s",
		"Estimated rate of arriving jobs of the class, refused ones included.", class)
	classCPU = define(Gauge, "tandem_class_job_cpu_seconds", "tandem.class.job.mean_cpu", "s",
		"Estimated mean CPU time of a job of the class.", class)
	classWait = define(Gauge, "tandem_class_job_wait_seconds", "tandem.class.job.mean_wait", "s",
		"Estimated mean time that a running job of the class is blocked, as on I/O.", class)
	classMean = define(Gauge, "tandem_class_job_duration_mean_seconds", "tandem.class.job.mean_duration", "s",
		"Mean time of the class's jobs of the last five seconds.", class)
	classPercentile = define(Gauge, "tandem_class_job_duration_seconds", "tandem.class.job.duration", "s",
		"Percentiles of the time of the class's jobs of the last five seconds.", class, percentile)
	classCapacity = define(Gauge, "tandem_class_capacity_jobs_per_second", "tandem.class.capacity", "{job}/s",
		"Highest rate that the class could have while the others keep theirs.", class)
	classPredictedMean = define(Gauge, "tandem_class_predicted_job_duration_mean_seconds", "tandem.class.prediction.mean", "s",
		"Predicted mean time of a job of the class at the present mix.", class)
	classPredictedPercentile = define(Gauge, "tandem_class_predicted_job_duration_seconds", "tandem.class.prediction.duration", "s",
		"Predicted percentiles of the time of a job of the class at the present mix.", class, percentile)
)
