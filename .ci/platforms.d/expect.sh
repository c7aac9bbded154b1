# What the checks are written in. Plain `sh`, as the guests have nothing else.

# shows TEXT COMMAND…: COMMAND succeeds, and prints TEXT.
shows() { expect 0 "$@"; }

# refuses TEXT COMMAND…: COMMAND fails, and prints TEXT.
refuses() { expect '[12]' "$@"; }

expect() {
    local wanted="$1" text="$2" status=0 output
    shift 2
    output=$("$@" 2>&1) || status=$?
    case $status:$output in
        $wanted:*"$text"*) echo "ok: $* -> $text" ;;
        *) printf 'FAILED: %s\nwanted status %s and "%s", but got %s and:\n%s\n' "$*" "$wanted" "$text" $status "$output"
           exit 1 ;;
    esac
}

# soon TEST: waits up to a minute until TEST is true.
soon() {
    for try in $(seq 300); do
        eval "$1" 2>/dev/null && return
        sleep 0.2
    done
    echo "FAILED: never true: $1"
    exit 1
}

# reads_and_writes URL HEX: four bytes are written to the one tag there, and read again.
reads_and_writes() {
    shows E004015000000001 tagwire inventory "$1"
    shows '' tagwire write "$1" --first 3 "$2"
    shows "\"data\":\"$2\"" tagwire read "$1" --first 3 --count 1 --json
}
