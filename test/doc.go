// Package test drives the real binary on real mounts, with a separate daemon on
// loopback for each device.
package test
