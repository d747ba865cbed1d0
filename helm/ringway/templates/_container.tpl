{{- define "ringway.container" -}}
name: ringway
{{- with .Values.image }}
{{- if .digest }}
image: {{ printf "%s@%s" .repository .digest | quote }}
{{- else }}
{{- /* A tag of digits arrives as a number, and toJson spells it without an exponent. */}}
image: {{ printf "%s:%s" .repository (.tag | default $.Chart.AppVersion | toJson | trimAll `"`) | quote }}
{{- end }}
imagePullPolicy: {{ .pullPolicy }}
{{- end }}
args: [serve, -c, /etc/ringway/ringway.yaml]
ports:
  {{- range $name, $listener := .Values.listeners }}
  {{- if .enabled }}
  - name: {{ $name }}
    containerPort: {{ int .port }}
  {{- end }}
  {{- end }}
  - name: admin
    containerPort: {{ int .Values.admin.port }}
env:
  - name: POD_NAMESPACE
    valueFrom:
      fieldRef:
        fieldPath: metadata.namespace
  {{- $secrets := deepCopy .Values.secretEnv }}
  {{- if .Values.admin.tokenSecret.name }}{{ $_ := set $secrets "RINGWAY_TOKEN" .Values.admin.tokenSecret }}{{ end }}
  {{- range $name, $reference := $secrets }}
  - name: {{ $name | quote }}
    valueFrom:
      secretKeyRef:
        {{- toYaml $reference | nindent 8 }}
  {{- end }}
  {{- /* Last, since Kubernetes expands $(NAME) in a value only if NAME is above it. */}}
  {{- range $name, $value := .Values.env }}
  - name: {{ $name | quote }}
    value: {{ $value | quote }}
  {{- end }}
{{- range $probe, $path := dict "startup" "/livez" "liveness" "/livez" "readiness" "/readyz" }}
{{ $probe }}Probe:
  httpGet:
    path: {{ $path }}
    port: admin
  {{- with get $.Values.probes $probe }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}
{{- with pick .Values "resources" "securityContext" }}
{{ toYaml . }}
{{- end }}
{{- /* Whole directories: the kubelet never updates a file mounted with subPath. */}}
volumeMounts:
  - name: config
    mountPath: /etc/ringway
    readOnly: true
  {{- range $index, $name := include "ringway.mountedSecrets" . | fromJsonArray }}
  - name: secret-{{ $index }}
    mountPath: /etc/ringway-secrets/{{ $name }}
    readOnly: true
  {{- end }}
  {{- if .Values.tmpSizeLimit }}
  - name: tmp
    mountPath: /tmp
  {{- end }}
{{- end }}

{{- define "ringway.mountedSecrets" -}}
{{- $https := .Values.listeners.https -}}
{{- concat (ternary $https.secretNames list $https.enabled) .Values.secretMounts | uniq | sortAlpha | toJson -}}
{{- end }}
