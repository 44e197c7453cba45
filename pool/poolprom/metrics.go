package poolprom

// A metric is a name and its meaning, apart from any pool.
type metric struct {
	name, help string
	labels     []string // besides pool
}

// catalog lists every metric below.
var catalog []*metric

func define(name, help string, labels ...string) *metric {
	m := &metric{name: name, help: help, labels: labels}
	catalog = append(catalog, m)
	return m
}

// Counted since the pool was made.
var (
	jobs           = define("tandem_jobs_total", "Jobs that have ended, by outcome.", "outcome")
	refusals       = define("tandem_refusals_total", "Jobs refused at the door before any work was done, by reason.", "reason")
	resizes        = define("tandem_resizes_total", "Changes to a stage's workers or to the limit on jobs in flight.")
	policyFailures = define("tandem_policy_failures_total", "Times that the sizing policy failed to give a usable plan.")
	jobDuration    = define("tandem_job_duration_seconds", "Time of an admitted job from arrival to end. Scaled up from a sample at high rates.")
)

// The door.
var (
	observeOnly = define("tandem_observe_only", "1 if the pool only reports its limits, 0 if it applies them.")
	inFlight    = define("tandem_jobs_in_flight", "Jobs that were admitted and have not ended.")
	queued      = define("tandem_jobs_queued", "Jobs waiting at the door.")
	limit       = define("tandem_jobs_in_flight_limit", "Most jobs that the door lets in at once. Absent when there is no limit.")
)

// Estimates and predictions, absent while unknown.
var (
	offered        = define("tandem_offered_jobs_per_second", "Estimated rate of arriving jobs, refused ones included.")
	capacity       = define("tandem_capacity_jobs_per_second", "Highest rate of jobs that the pool is predicted to sustain.")
	utilization    = define("tandem_utilization_ratio", "Offered rate divided by capacity. Above 1 in overload.")
	coresAvailable = define("tandem_cores_available", "CPU cores that the pool can really use.")
	coresNeeded    = define("tandem_cores_needed", "CPU cores that the offered rate would keep fully busy.")

	predictedMean = define("tandem_predicted_job_duration_mean_seconds", "Predicted mean time of a job at the offered rate.")
	// The label is not "quantile", which Prometheus keeps for summaries.
	predictedPercentile = define("tandem_predicted_job_duration_seconds", "Predicted percentiles of the time of a job at the offered rate.", "percentile")
	delayProbability    = define("tandem_predicted_delay_probability_ratio", "Predicted share of jobs that have to queue at the offered rate.")
)

// Stages.
var (
	stageWorkers    = define("tandem_stage_workers", "Visits that the stage may run at once.", "stage")
	stageBusy       = define("tandem_stage_busy_workers", "Visits that the stage is running.", "stage")
	stageQueued     = define("tandem_stage_queued_visits", "Visits waiting for a worker of the stage, whether their jobs are admitted or not.", "stage")
	stageVisits     = define("tandem_stage_visits_total", "Visits to the stage that have ended.", "stage")
	stageCPU        = define("tandem_stage_visit_cpu_seconds", "Estimated mean CPU time of a visit.", "stage")
	stageWait       = define("tandem_stage_visit_wait_seconds", "Estimated mean time that a running visit is blocked, as on I/O.", "stage")
	stageKnee       = define("tandem_stage_knee_workers", "Workers past which the stage's dependency gets no faster. Absent when none was found.", "stage")
	stageBottleneck = define("tandem_stage_bottleneck", "1 for the stage that limits capacity or, if the CPU does, uses most of it. 0 for the others.", "stage")
)
