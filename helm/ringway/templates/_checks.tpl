{{/* Refuses values that the schema allows one by one, but that cannot work together. */}}
{{- define "ringway.check" -}}
{{- $config := .Values.config -}}
{{- range $field, $instead := dict "listen" "listeners" "admin" "admin" "shutdown" "shutdown" -}}
  {{- if hasKey $config $field -}}
    {{- fail (printf "config.%s is set by the chart; use the value %s" $field $instead) -}}
  {{- end -}}
{{- end -}}

{{- if $config.state }}{{ fail "config.state needs a disk, which the chart's pods lack; use config.redis" }}{{ end -}}

{{- $ports := list -}}
{{- $servicePorts := list -}}
{{- range $name, $listener := .Values.listeners -}}
  {{- if .enabled -}}
    {{- $ports = append $ports (int .port) -}}
    {{- $servicePorts = append $servicePorts (int .servicePort) -}}
    {{- if and .proxyProtocol (not $config.trustedProxies) -}}
      {{- fail (printf "listeners.%s.proxyProtocol needs config.trustedProxies" $name) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- if not $ports }}{{ fail "enable listeners.http or listeners.https" }}{{ end -}}
{{- range list (append $ports (int .Values.admin.port)) $servicePorts -}}
  {{- if ne (len .) (len (uniq .)) }}{{ fail (printf "each listener and admin need a port of their own, not %v" .) }}{{ end -}}
{{- end -}}
{{- if and .Values.listeners.https.enabled (not .Values.listeners.https.secretNames) -}}
  {{- fail "listeners.https needs secretNames" -}}
{{- end -}}
{{- if and .Values.ingress.enabled (or (not .Values.listeners.http.enabled) .Values.listeners.http.proxyProtocol) -}}
  {{- fail "ingress needs listeners.http, without proxyProtocol" -}}
{{- end -}}
{{- if and .Values.service.externalTrafficPolicy (eq .Values.service.type "ClusterIP") -}}
  {{- fail "service.externalTrafficPolicy needs the type NodePort or LoadBalancer" -}}
{{- end -}}
{{- if and .Values.service.loadBalancerSourceRanges (ne .Values.service.type "LoadBalancer") -}}
  {{- fail "service.loadBalancerSourceRanges needs the type LoadBalancer" -}}
{{- end -}}

{{- $least := include "ringway.leastGracePeriod" . | int -}}
{{- if lt (.Values.shutdown.terminationGracePeriodSeconds | default $least | int) $least -}}
  {{- fail (printf "shutdown.terminationGracePeriodSeconds must be at least %d, to fit the delay and the grace" $least) -}}
{{- end -}}

{{- $resources := .Values.resources | default dict -}}
{{- $cpuLimit := ($resources.limits).cpu -}}
{{- if and (eq (toString $config.workers) "auto") (not $cpuLimit) -}}
  {{- fail "config.workers: auto needs resources.limits.cpu, or each core of the node gets a worker" -}}
{{- end -}}
{{- if .Values.autoscaling.enabled -}}
  {{- if not (or ($resources.requests).cpu $cpuLimit) }}{{ fail "autoscaling needs resources.requests.cpu" }}{{ end -}}
  {{- if gt (int .Values.autoscaling.minReplicas) (int .Values.autoscaling.maxReplicas) -}}
    {{- fail "autoscaling.minReplicas is above maxReplicas" -}}
  {{- end -}}
{{- end -}}

{{- if or .Values.autoscaling.enabled (gt (int .Values.replicaCount) 1) -}}
  {{- range $name, $pool := $config.pools -}}
    {{- if and (hasKey ($pool.affinity | default dict) "pin") (not $config.redis) -}}
      {{- fail (printf "config.pools.%s.affinity.pin needs config.redis, or each instance has pins of its own" $name) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}

{{- include "ringway.checkSecrets" . -}}
{{- include "ringway.checkVariables" . -}}
{{- end }}

{{/* A ConfigMap is no place for a secret. */}}
{{- define "ringway.checkSecrets" -}}
{{- $redis := .Values.config.redis | default dict -}}
{{- $secrets := dict "redis.password" $redis.password "redis.sentinel.password" ($redis.sentinel).password -}}
{{- with regexFind "//[^:/]*:.+@" ($redis.url | default "") -}}
  {{- $_ := set $secrets "redis.url" (regexReplaceAll "^//[^:/]*:(.+)@$" . "${1}") -}}
{{- end -}}
{{- range $name, $pool := .Values.config.pools -}}
  {{- $_ := set $secrets (printf "pools.%s.affinity.cookie.secret" $name) (($pool.affinity).cookie).secret -}}
{{- end -}}
{{- range $field, $value := $secrets -}}
  {{- range ternary $value (list $value) (kindIs "slice" $value) -}}
    {{- if and . (not (regexMatch `^\$\{\w+\}$` (toString .))) -}}
      {{- fail (printf "config.%s holds a secret; write ${NAME}, and give NAME in secretEnv" $field) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- if contains "PRIVATE KEY-----" (toJson .Values.config) -}}
  {{- fail "config holds a private key; mount its Secret with secretMounts, and give the file's path" -}}
{{- end -}}
{{- end }}

{{/* With a variable missing, running pods would refuse the config and new ones would not start. */}}
{{- define "ringway.checkVariables" -}}
{{- $given := concat (keys .Values.env .Values.secretEnv) (list "POD_NAMESPACE") -}}
{{- if ne (len $given) (len (uniq $given)) }}{{ fail "a variable is in both env and secretEnv" }}{{ end -}}
{{- range regexFindAll `\$\{\w+\}` (toJson .Values.config | replace "$${" "") -1 -}}
  {{- if not (has (trimAll "${}" .) $given) -}}
    {{- fail (printf "config uses %s, which is in neither env nor secretEnv" .) -}}
  {{- end -}}
{{- end -}}
{{- end }}
