#!/bin/bash
#SBATCH --ntasks=16 --cpus-per-task=1 --mem-per-cpu=2G --time=1:00:00
# Runs a command of hrsp on a Dask cluster that lasts as long as this job:
#
#     sbatch slurm.sh reproduce --out runs/paper
#
# A scheduler runs whatever it is sent. So all connections use TLS, with a key that is made for this
# job and that only you can read. Submit the job from a folder that all nodes share.
set -euo pipefail
export OMP_NUM_THREADS=1
host=$(hostname)

keys=$(mktemp -d "$PWD/.dask-keys-XXXXXX")
stop() {
    kill $(jobs -p) 2>/dev/null || true
    sleep 2
    # A worker that is still starting ignores the first signal.
    kill -9 $(jobs -p) 2>/dev/null || true
    rm -rf "$keys"
}
trap stop EXIT
openssl req -x509 -newkey rsa:3072 -nodes -days 30 -subj /CN=hrsp-job \
    -keyout "$keys/key.pem" -out "$keys/certificate.pem" 2>/dev/null
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
export DASK_DISTRIBUTED__COMM__TLS__CA_FILE="$keys/certificate.pem"
for role in SCHEDULER WORKER CLIENT; do
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$keys/certificate.pem"
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$keys/key.pem"
done

# Dask's web pages have no password, so they listen on each node's loopback only.
pages=(--no-dashboard --dashboard-address 127.0.0.1:0)
dask scheduler --host "$host" --protocol tls --port 0 "${pages[@]}" \
    --scheduler-file "$keys/scheduler.json" &
until [ -s "$keys/scheduler.json" ]; do
    kill -0 $!
    sleep 0.2
done
address=$(grep -o 'tls://[^"]*' "$keys/scheduler.json" | head -n 1)
srun dask worker "$address" --nthreads 1 "${pages[@]}" &
hrsp "$@" --scheduler "$address"
