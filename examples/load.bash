# shellcheck shell=bash disable=SC2034
# Shared by thumbnails/compare and postgres/compare: starts a server on a free
# loopback port, loads it with vegeta, and scores the answers.

client_timeout=2s

# Where it can, the client keeps to the first core and what is being measured
# to the others, as if they were two machines.
cores=$(getconf _NPROCESSORS_ONLN)
measured_cores=
on_client_core=(env)
if taskset -c 0 true 2>/dev/null && taskset -c 1 true 2>/dev/null; then
	cores=$((cores - 1))
	measured_cores=1-$cores
	on_client_core=(taskset -c 0)
fi

command -v vegeta >/dev/null || {
	echo "vegeta is needed: go install github.com/tsenart/vegeta/v12@latest" >&2
	exit 2
}

scratch=$(mktemp -d)
server=
trap 'stop_server; rm -rf "$scratch"' EXIT

# start_server COMMAND... sets url to the first one that the server prints.
start_server() {
	: >"$scratch/server.log"
	"$@" -addr 127.0.0.1:0 >>"$scratch/server.log" 2>&1 &
	server=$!
	for _ in {1..100}; do
		url=$(grep -m1 -o 'http://127\.0\.0\.1:[^ ]*' "$scratch/server.log") && return
		sleep 0.05
	done
	echo "the server did not start: $(cat "$scratch/server.log")" >&2
	exit 1
}

stop_server() {
	if [ -n "$server" ] && kill "$server" 2>/dev/null; then wait "$server" || true; fi
	server=
}

# ticks prints the idle and the total time of the measured cores so far.
ticks() {
	[ -n "$measured_cores" ] || return 0
	awk '/^cpu[1-9]/ { idle += $5 + $6; for (i = 2; i <= 9; i++) all += $i }
		END { printf "%.0f %.0f ", idle, all }' /proc/stat
}

# load METHOD WARM_UP SECONDS VEGETA_FLAGS... scores the answers that come in
# the SECONDS after WARM_UP. It sets goodput, refused and lost (each a second),
# p50 and p99 (of the good answers, in ms), and busy (the measured cores).
load() {
	local method=$1 warm_up=$2 seconds=$3
	(sleep "$warm_up" && ticks && sleep "$seconds" && ticks) >"$scratch/ticks" &
	local sampler=$!
	echo "$method $url" | "${on_client_core[@]}" vegeta attack -duration "$((warm_up + seconds))s" \
		-timeout "$client_timeout" -max-body 0 "${@:4}" >"$scratch/results"
	wait "$sampler"
	busy=$(awk '{ printf "%.0f%%", 100 - 100 * ($3 - $1) / ($4 - $2) }' "$scratch/ticks")
	# The columns are the time sent, the status and the latency, in nanoseconds.
	vegeta encode -to csv "$scratch/results" | cut -d, -f1-3 >"$scratch/csv"
	local start
	start=$(sort -n "$scratch/csv" | sed -n '1s/,.*//p')
	read -r goodput refused lost p50 p99 < <(sort -t, -k3n "$scratch/csv" |
		awk -F, -v start="$start" -v from="$warm_up" -v span="$seconds" '
			{ answered = ($1 + $3 - start) / 1e9 }
			answered < from || answered >= from + span { next }
			$2 ~ /^2/ { ms[good++] = $3 / 1e6; next }
			$2 == 503 { refused++; next }
			{ lost++ }
			END {
				printf "%.0f %.0f %.0f ", good / span, refused / span, lost / span
				if (good) printf "%.0f %.0f\n", ms[int(good * 0.5)], ms[int(good * 0.99)]
				else print "- -"
			}')
}

# saturate METHOD CLIENTS VEGETA_FLAGS... loads the server with clients that each
# wait for their answer, which keeps it full without overloading it.
saturate() {
	load "$1" 1 3 -rate 0 -max-workers "$2" "${@:3}"
	if ((goodput == 0)); then
		echo "no request succeeded: $(cat "$scratch/server.log")" >&2
		exit 1
	fi
}

row() { printf '%-22s %9s %9s %7s %7s %7s %5s %9s\n' "$@"; }
print_heading() { row "" goodput/s refused/s lost/s "p50 ms" "p99 ms" CPU "$1"; }
print_score() { row "$1" "$goodput" "$refused" "$lost" "$p50" "$p99" "$busy" "${2-}"; }
