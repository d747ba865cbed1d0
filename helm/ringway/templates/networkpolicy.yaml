{{- $policy := .Values.networkPolicy -}}
{{- if $policy.enabled -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "ringway.metadata" (dict "root" .) }}
spec:
  podSelector:
    matchLabels:
      {{- include "ringway.selector" . | nindent 6 }}
  policyTypes: [Ingress{{ if $policy.egress }}, Egress{{ end }}]
  ingress:
    - ports:
        {{- range .Values.listeners }}
        {{- if .enabled }}
        - port: {{ int .port }}
        {{- end }}
        {{- end }}
      {{- with $policy.from }}
      from:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    {{- /* A rule with no peers would admit everyone. */}}
    {{- with $policy.adminFrom }}
    - ports:
        - port: {{ int $.Values.admin.port }}
      from:
        {{- toYaml . | nindent 8 }}
    {{- end }}
  {{- with $policy.egress }}
  egress:
    - ports:
        - { port: 53, protocol: UDP }
        - { port: 53, protocol: TCP }
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
