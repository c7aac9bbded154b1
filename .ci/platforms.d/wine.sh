# The Windows build under Wine: the tests, and then the command on COM ports, which are ptys of simulated readers.
. .ci/platforms.d/expect.sh

debs wine +wine +wine64 +gcc-mingw-w64-x86-64-win32
root=$TOOLS/wine target=x86_64-pc-windows-msvc
mingw=$root/usr/x86_64-w64-mingw32/lib binutil=$root/usr/bin/x86_64-w64-mingw32 imports=$root/imports

# There is no -gnu standard library to be had, so the -msvc one is linked with MinGW's start-up code and imports.
make_linker() {
    mkdir -p "$imports"
    for library in kernel32 advapi32 ntdll userenv ws2_32 dbghelp bcrypt setupapi cfgmgr32 user32 shell32 ole32 msvcrt; do
        ln -sf "$mingw/lib$library.a" "$imports/$library.lib"
    done
    printf '!<arch>\n' >"$imports/legacy_stdio_definitions.lib"
    "$binutil-as" -o "$imports/shim.o" <<'END'
.text
.globl __chkstk
__chkstk: jmp ___chkstk_ms
.data
.globl _fltused
_fltused: .long 0
.globl "??_7type_info@@6B@"
"??_7type_info@@6B@": .quad 0
END
    printf 'LIBRARY vcruntime140.dll\nEXPORTS\n__CxxFrameHandler3\n_CxxThrowException\n' >"$imports/vcruntime.def"
    (cd "$imports" && "$binutil-dlltool" -S "$binutil-as" -d vcruntime.def -l vcruntime.a)
    cat >"$root/lld-link" <<END
#!/bin/sh
[ "\$1" = -flavor ] && shift 2
exec $TOOLS/rust-$OLDEST/lib/rustlib/x86_64-unknown-linux-gnu/bin/rust-lld -flavor link -lldmingw "\$@" /nodefaultlib \\
  /alternatename:__image_base__=__ImageBase /libpath:$imports /debug:none $mingw/crt2.o $imports/shim.o \\
  $mingw/libmingw32.a $(echo "$root"/usr/lib/gcc/x86_64-w64-mingw32/*-win32)/libgcc.a $mingw/libmingwex.a \\
  $mingw/libmsvcrt.a $mingw/libkernel32.a $imports/vcruntime.a
END
    chmod +x "$root/lld-link"
}

start_wine() {
    # What installing the packages would have done.
    printf '#!/bin/sh\nexec %s "$@"\n' "$root/usr/lib/wine/wineserver64" >"$root/usr/lib/wine/wineserver"
    { head -c 64 "$mingw/zlib1.dll"; printf 'Wine builtin DLL'; head -c 16 /dev/zero; tail -c +97 "$mingw/zlib1.dll"; } \
        >"$root/usr/lib/x86_64-linux-gnu/wine/x86_64-windows/zlib1.dll"
    cat >"$root/run" <<END
#!/bin/sh
export WINEPREFIX=$root/prefix WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml=;winemenubuilder.exe=d' \\
    WINELOADER=$root/usr/lib/wine/wine64 WINESERVER=$root/usr/lib/wine/wineserver64 \\
    LD_LIBRARY_PATH=$root/usr/lib/x86_64-linux-gnu:$root/lib/x86_64-linux-gnu
[ "\$1" = --server ] && exec \$WINESERVER -f -p
exec timeout 900 \$WINELOADER "\$@" </dev/null
END
    chmod +x "$root/run"
    # One server throughout, as a new one forgets the COM ports that are made below.
    mkdir -p "$root/prefix"
    "$root/run" --server &
    echo $! >>"$SCRATCH/processes"
    sleep 1
    "$root/run" cmd /c exit
    # Wine 8 lacks this library, which Rust's imports.
    echo 'unsigned char SystemFunction036(void *, unsigned long);
          __declspec(dllexport) int ProcessPrng(void *p, unsigned long long n) { return SystemFunction036(p, n); }' |
        "$binutil-gcc-win32" -B "$binutil-" -shared -nostdlib -Wl,-e,0 -xc - -L "$mingw" -ladvapi32 \
            -o "$root/prefix/drive_c/windows/system32/bcryptprimitives.dll"
}

# com_port NAME ARGUMENT…
com_port() {
    simulate "${@:2}" --pty
    ln -sfn "${url#*://}" "$root/prefix/dosdevices/$1"
}

tagwire() { "$root/run" "$exe" "$@"; }

# Without the service, which would need a C compiler for Windows.
windows_cargo() {
    CARGO_TARGET_X86_64_PC_WINDOWS_MSVC_LINKER=$root/lld-link CARGO_TARGET_X86_64_PC_WINDOWS_MSVC_RUNNER=$root/run \
        with_rust "$OLDEST" $target cargo "$@" --locked --target $target --workspace \
        --exclude tagwire-service --exclude tagwire-web --exclude tagwire-mqtt --exclude tagwire-bench \
        --no-default-features --features tagwire-cli/usb
}

make_linker
windows_cargo build --bin tagwire --test guest
build_for_host
start_wine

exe=$REPO/target/$OLDEST/$target/debug/tagwire.exe
com_port com12 feig
com_port com13 rr9036 --address 1,2
simulate sl500 --tcp 127.0.0.1:0
reads_and_writes "$url" 01020304
# A pty keeps no parity, and Wine takes that for a failure.
feig='feig://COM12?parity=none&timeout=3s'
reads_and_writes "$feig" 01020304
shows 'feig://COM12?baud=38400&parity=even' tagwire detect '\\.\COM12' --timeout 1s
shows 'address=2' tagwire watch 'rr9036://COM13?address=1&timeout=3s' 'rr9036://\\.\com13?address=2&timeout=3s' --count 2
# Wine lets a port be opened twice, so only this refusal shows that the two are known to be one.
refuses 'any reader' tagwire watch 'rr9036://COM13?address=1' 'rr9036://\\.\com13' --seconds 5
refuses 'plugged in' tagwire info feig://COM99
refuses 'only Linux' tagwire info "$feig&rs485=on"
refuses 'USB' tagwire info feig+usb://
shows '' tagwire ports

# On Windows, PurgeComm with PURGE_RXABORT ends a pending read. In Wine 8 it does not, but CancelIo does.
LC_ALL=C sed 's/PurgeComm\x00/CancelIo\x00\x00/' "$exe" >"$SCRATCH/aborting.exe"
exe=$SCRATCH/aborting.exe reads_and_writes "$feig" 05060708

windows_cargo test --tests --no-fail-fast
