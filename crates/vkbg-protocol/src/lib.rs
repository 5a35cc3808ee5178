//! Wire types and a small client for the vkbg background daemon.
