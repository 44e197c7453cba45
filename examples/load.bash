# shellcheck shell=bash disable=SC2034
# Shared by thumbnails/compare and postgres/compare: starts a server on a free
# loopback port, loads it with vegeta, and scores the answers.

client_timeout=2s
on_client_cores=(env)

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

# load METHOD WARM_UP SECONDS VEGETA_FLAGS... scores the answers that come in
# the SECONDS after WARM_UP. It sets goodput, refused and lost (each a second),
# and p50 and p99 (of the good answers, in ms).
load() {
	local method=$1 warm_up=$2 seconds=$3
	echo "$method $url" | "${on_client_cores[@]}" vegeta attack -duration "$((warm_up + seconds))s" \
		-timeout "$client_timeout" -max-body 0 "${@:4}" >"$scratch/results"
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

# raise_peak METHOD SECONDS CLIENTS VEGETA_FLAGS... keeps the server full without
# overloading it, and leaves the best goodput seen so far in peak.
peak=0
raise_peak() {
	load "$1" 1 "$2" -rate 0 -max-workers "$3" "${@:4}"
	if ((goodput == 0)); then
		echo "no request succeeded: $(cat "$scratch/server.log")" >&2
		exit 1
	fi
	peak=$((goodput > peak ? goodput : peak))
}

row() { printf '%-16s %9s %8s %9s %7s %7s %7s %9s\n' "$@"; }
print_header() { row "" goodput/s "of peak" refused/s lost/s "p50 ms" "p99 ms" "$@"; }

# print_score NAME [EXTRA] prints the last load's score, and sets percent.
print_score() {
	percent=$(((100 * goodput + peak / 2) / peak))
	row "$1" "$goodput" "$percent%" "$refused" "$lost" "$p50" "$p99" "${@:2}"
}
