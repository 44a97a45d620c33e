# shellcheck shell=bash
# What tests of the gateway share. Host H's gateway logs to H.log. The registry runs on the host
# "reg" as registry.example, and images are built in the OCI layout "image".

# shellcheck source=selftests/net/content.sh
source "$(dirname "${BASH_SOURCE[0]}")/content.sh"

unset {http,https,all}_proxy {HTTP,HTTPS,ALL}_PROXY
declare -A gateway_pid
gateway=http://127.0.0.1:7380
# shellcheck disable=SC2034 # the tests use it
mirror_flags=(--registry registry.example=https://registry.example --ca-file tls.pem
	--auth-file auth.json --spool .)

# become_on HOST COMMAND...: becomes the command, for which registry.example is the lab's registry.
become_on() {
	# shellcheck disable=SC2016 # the inner shell expands it
	exec lab exec "$1" unshare --mount sh -c '[ ! -e hosts ] || mount --bind hosts /etc/hosts; exec "$@"' sh "${@:2}"
}

on() (
	become_on "$@"
)

# launch_gateway HOST COMMAND...
launch_gateway() {
	: >"$1.log"
	become_on "$@" 2>"$1.log" &
	gateway_pid[$1]=$!
	wait_until 20 grep -q "listening at" "$1.log"
}

# start_gateway HOST [FLAG...]
start_gateway() {
	launch_gateway "$1" nearcast gateway "${@:2}"
}

stop_gateway() {
	kill "${gateway_pid[$1]}"
	assert_exit "${gateway_pid[$1]}" 0
}

# ask HOST PATH [CURL_FLAG...]
ask() {
	lab exec "$1" curl --silent --show-error --path-as-is --max-time 60 "${@:3}" "$gateway$2"
}

# assert_http STATUS HOST PATH [CURL_FLAG...]: leaves the files `headers` and `body`.
assert_http() {
	: >body
	assert_eq "$(ask "${@:2}" -D headers -o body -w '%{http_code}')" "$1" \
		"the status of ${3:0:100} ($(head -c 300 body | tr -cd '[:print:]'))"
}

header() {
	sed -n "s/^$1: \\(.*\\)\r/\\1/Ip" headers
}

size_reaches() {
	[[ -e $1 ]] && (($(stat -c %s "$1") >= $2))
}

# add_blob FILE: moves it into the layout, and prints its digest.
add_blob() {
	local hex

	hex=$(sha256sum <"$1" | cut -c 1-64)
	mkdir -p image/blobs/sha256
	mv "$1" "image/blobs/sha256/$hex"
	echo "sha256:$hex"
}

random_blob() {
	random_file blob "$1"
	add_blob blob
}

blob_file() {
	echo "image/blobs/${1/://}"
}

# descriptor FILE TYPE: adds the blob.
descriptor() {
	local size

	size=$(stat -c %s "$1")
	jq -nc --arg digest "$(add_blob "$1")" \
		"{mediaType: \"application/vnd.oci.image.$2\", digest: \$digest, size: $size}"
}

# build_image SIZE...: tags it v1, with a layer of random bytes for each size. Sets $manifest.
build_image() {
	local size layers='' diffs=''

	for size; do
		random_file "data$size" "$size"
		tar -cf layer "data$size"
		diffs+=\"sha256:$(sha256sum <layer | cut -c 1-64)\",
		gzip -1 layer
		layers+=$(descriptor layer.gz layer.v1.tar+gzip),
	done
	jq -nc --arg arch "$(dpkg --print-architecture)" \
		"{architecture: \$arch, os: \"linux\", rootfs: {type: \"layers\", diff_ids: [${diffs%,}]}}" >config
	jq -nc "{schemaVersion: 2, mediaType: \"application/vnd.oci.image.manifest.v1+json\",
		config: $(descriptor config config.v1+json), layers: [${layers%,}]}" >manifest
	descriptor manifest manifest.v1+json |
		jq '{schemaVersion: 2, manifests: [.annotations["org.opencontainers.image.ref.name"] = "v1"]}' \
			>image/index.json
	echo '{"imageLayoutVersion": "1.0.0"}' >image/oci-layout
	manifest=$(jq -r '.manifests[0].digest' image/index.json)
}

image_bytes() {
	jq '[.config.size, .layers[].size] | add' "$(blob_file "$manifest")"
}

make_certificate() {
	openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -keyout "$1.key" \
		-out "$1.pem" -subj /CN=registry.example -addext subjectAltName=DNS:registry.example 2>/dev/null
}

prepare_registry() {
	printf '%s\n' "127.0.0.1 localhost" "$(lab addr reg) registry.example" >hosts
	make_certificate tls
	mkdir certs
	cp tls.pem certs/ca.crt
	jq -n '{auths: {"registry.example": {auth: ("ann:sesame" | @base64)}}}' >auth.json
}

# The one of selftests/tools, which has faults.
start_mock_registry() {
	prepare_registry
	lab exec reg "$root/selftests/tools/registry.py" image 2>registry.err &
	wait_until 20 test -s registry.log
}

# requests FILTER: how many lines of its log match.
requests() {
	jq -s "map(select($1)) | length" registry.log
}

mock_sent() {
	jq -s 'map(.sent // 0) | add' registry.log
}

# Debian's, with TLS and a password. Sets $registry_pid.
start_registry() {
	local program

	program=$(find_program docker-registry usr/bin/docker-registry)
	prepare_registry
	htpasswd -BbcC 4 htpasswd ann sesame 2>/dev/null
	cat >registry.yml <<-END
		version: 0.1
		storage: {filesystem: {rootdirectory: $PWD/registry}}
		http: {addr: ":443", tls: {certificate: tls.pem, key: tls.key}}
		auth: {htpasswd: {realm: test, path: htpasswd}}
	END
	lab exec reg "$program" serve registry.yml &>registry.log &
	registry_pid=$!
	wait_until 20 grep -qs "listening on" registry.log
}

stop_registry() {
	kill "$registry_pid"
	wait "$registry_pid" || true
}

# skopeo_on HOST ARGUMENT...: with none of the machine's settings, and a cache in this folder.
skopeo_on() {
	: >>registries.conf
	on "$1" env _CONTAINERS_ROOTLESS_UID=1 "XDG_DATA_HOME=$PWD/skopeo/$1" "XDG_RUNTIME_DIR=$PWD/skopeo/$1" \
		skopeo --insecure-policy --registries-conf registries.conf "${@:2}"
}

push_image() {
	skopeo_on reg copy --quiet --authfile auth.json --dest-cert-dir certs oci:image:v1 \
		docker://registry.example/team/app:v1
}

# start_containerd HOST: all its state is in containerd/HOST, and it can only pull and unpack.
start_containerd() {
	local folder=$PWD/containerd/$1 program

	program=$(find_program containerd usr/bin/containerd)
	mkdir -p "$folder"
	jq -nr '["grpc.v1.cri", "internal.v1.opt", "snapshotter.v1." + ("aufs", "btrfs", "devmapper", "overlayfs", "zfs")] |
		"version = 2\ndisabled_plugins = \(map("io.containerd." + .))"' >"$folder/config.toml"
	on "$1" "$program" --config "$folder/config.toml" --root "$folder/root" --state "$folder/state" \
		--address "$folder/socket" &>"$folder/log" &
	wait_until 30 grep -qs "successfully booted" "$folder/log"
}

# ctr_on HOST ARGUMENT...
ctr_on() {
	on "$1" "$(find_program containerd usr/bin/ctr)" --address "$PWD/containerd/$1/socket" "${@:2}"
}

# assert_pulled FOLDER: it has the manifest and each of its blobs, named by their hex digits.
assert_pulled() {
	local digest

	for digest in $(jq -r '.config.digest, .layers[].digest' "$(blob_file "$manifest")"); do
		cmp "$(blob_file "$digest")" "$1/${digest#*:}"
	done
}

# pull_with_skopeo HOST [FLAG...]
pull_with_skopeo() {
	rm -rf "pulled-$1"
	skopeo_on "$1" copy --quiet "${@:2}" docker://registry.example/team/app:v1 "dir:pulled-$1"
	assert_pulled "pulled-$1"
}

# pull_with_ctr HOST [FLAG...]
pull_with_ctr() {
	ctr_on "$1" images pull --snapshotter native "${@:2}" registry.example/team/app:v1 >"$1.pull"
	assert_pulled "containerd/$1/root/io.containerd.content.v1.content/blobs/sha256"
}

# pull_together CTR_FLAGS SKOPEO_FLAGS: h1 to h4 with containerd, and h5 to h8 with skopeo.
pull_together() {
	local -a pids flags
	local i

	for i in {1..8}; do
		if ((i <= 4)); then
			read -ra flags <<<"$1"
			pull_with_ctr "h$i" "${flags[@]}" &
		else
			read -ra flags <<<"$2"
			pull_with_skopeo "h$i" "${flags[@]}" &
		fi
		pids[i]=$!
	done
	for i in {1..8}; do
		wait "${pids[i]}" || fail "h$i could not pull: $(tail -n 5 "h$i".{log,pull} 2>&1)"
	done
}

# documented PAGE TEXT: the first block of code in the page that has the text, with this folder for /etc.
documented() {
	awk -v text="$2" '/^```/ { if (inside && index(block, text)) { printf "%s", block; found = 1; exit }
			inside = !inside; block = ""; next }
		{ block = block $0 "\n" } END { exit !found }' "$root/docs/$1" | sed "s|/etc/|$PWD/etc/|g"
}

# Sets the gateways of h1 to h8, containerd and skopeo up as docs/tasks/mirror.md says.
set_up_as_documented() {
	local host

	mkdir -p etc/nearcast etc/containerd/certs.d/registry.example
	cp auth.json etc/nearcast/auth.json
	cp tls.pem etc/nearcast/registry-ca.pem
	documented tasks/mirror.md '[host.' >etc/containerd/certs.d/registry.example/hosts.toml
	documented tasks/mirror.md '[[registry.mirror]]' >registries.conf
	for host in h{1..8}; do
		launch_gateway "$host" bash -c "exec $(documented tasks/mirror.md 'nearcast gateway') --spool ."
	done
	for host in h{1..4}; do
		start_containerd "$host"
	done
}

# two_racks UPLINK_SETTINGS: the registry behind r1, with odd hosts at r1 and even ones at r2.
two_racks() {
	local i

	printf '%s\n' "node r1" "node r2" "host reg" "link reg r1 $1" "link r1 r2"
	for i in {1..8}; do
		printf '%s\n' "host h$i" "link r$((2 - i % 2)) h$i"
	done
}
