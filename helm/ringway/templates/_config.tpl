{{/* The text of ringway.yaml. */}}
{{- define "ringway.config" -}}
{{- $listen := list -}}
{{- range .Values.listeners -}}
  {{- if .enabled -}}
    {{- $entry := dict "address" (int .port) -}}
    {{- if .proxyProtocol }}{{ $_ := set $entry "proxyProtocol" true }}{{ end -}}
    {{- range .secretNames -}}
      {{- $folder := printf "/etc/ringway-secrets/%s" . -}}
      {{- $pair := dict "cert" (print $folder "/tls.crt") "key" (print $folder "/tls.key") -}}
      {{- $_ := set $entry "tls" (append ($entry.tls | default list) $pair) -}}
    {{- end -}}
    {{- $listen = append $listen $entry -}}
  {{- end -}}
{{- end -}}

{{- $admin := dict "listen" (int .Values.admin.port) -}}
{{- if .Values.admin.tokenSecret.name }}{{ $_ := set $admin "token" "${RINGWAY_TOKEN}" }}{{ end -}}

{{- $delay := printf "%ds" (int .Values.shutdown.delaySeconds) -}}
{{- $grace := printf "%ds" (int .Values.shutdown.graceSeconds) -}}

{{- $config := deepCopy .Values.config -}}
{{- $_ := set $config "listen" $listen -}}
{{- $_ := set $config "admin" $admin -}}
{{- $_ := set $config "shutdown" (dict "delay" $delay "grace" $grace) -}}
{{- if not $config.pools -}}
  {{- with .Values.defaultPool -}}
    {{- $dns := printf "_%s._tcp.%s.%s.svc.%s" .portName .service $.Release.Namespace .clusterDomain -}}
    {{- $_ := set $config "pools" (dict "cache" (dict "key" .key "discover" (dict "dns" $dns "type" "SRV"))) -}}
  {{- end -}}
{{- end -}}
{{- toYaml $config -}}
{{- end }}

{{/* Of the settings that a running proxy cannot change. The ports are in the pod template already. */}}
{{- define "ringway.restartChecksum" -}}
{{- pick .Values.config "workers" "redis" | toJson | sha256sum -}}
{{- end }}

{{/* The last 5 seconds are for closing listeners, workers and Redis. */}}
{{- define "ringway.leastGracePeriod" -}}
{{- add .Values.shutdown.delaySeconds .Values.shutdown.graceSeconds 5 -}}
{{- end }}
