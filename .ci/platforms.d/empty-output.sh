#!/bin/sh
# Stands in for a C compiler and an archiver in a type check: it makes the file that is asked for, empty.
previous=
for argument; do
    case $previous:$argument in
        -o:* | cq:* | cqD:*) : >>"$argument" ;;
        *:-Fo*) : >>"${argument#-Fo}" ;;
        *:-out:*) : >>"${argument#-out:}" ;;
    esac
    previous=$argument
done
