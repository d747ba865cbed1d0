apiVersion: v2
name: ringway
description: A sticky-routing reverse proxy that tells you what a change will move, and counts what it did
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.27.0-0"
keywords: [reverse-proxy, consistent-hashing, sticky-sessions, load-balancer]
