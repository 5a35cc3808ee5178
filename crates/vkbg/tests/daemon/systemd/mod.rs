//! Tests for the virtual machine that boots systemd, where they may use the user's real session.

mod mounts;
mod unit;
