# shellcheck shell=bash
# shellcheck disable=SC2034 # the other files use these variables
# From the papers' units to the lab's. Rates are divided by SCALE and times are multiplied by it,
# which leaves every count of packets as it was.

SCALE=${SCALE:-5}
readonly LINK_MS=10

# The papers' packets are smaller than the least MTU, so rates are converted by packets a second.
readonly PAPER_PACKET_BYTES=1032 MTU=1280 FRAME_BYTES=1274 PAYLOAD_BYTES=1176

# scaled_rate MBIT
scaled_rate() {
	echo "$(($1 * 1000 * FRAME_BYTES / PAPER_PACKET_BYTES / SCALE))kbit"
}

# sending_us PACKETS MBIT
sending_us() {
	echo $(($1 * PAPER_PACKET_BYTES * 8 * SCALE / $2))
}
